"""Noticing that ``nx.relabel_nodes`` has renamed nodes, which networkx does not tell a graph."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import networkx as nx


class _Attributes(dict[str, Any]):
    """The attributes of a node. A copy remembers which node they belonged to."""

    __slots__ = ("owner",)
    owner: Hashable

    def copy(self) -> _Attributes:
        twin = _Attributes(self)
        twin.owner = self.owner
        return twin


class _Nodes(dict[Hashable, Any]):
    """A graph's nodes. ``moved`` maps old to new name, for attributes that were copied in under another name."""

    moved: Mapping[str, Hashable] = {}

    def __setitem__(self, node: Hashable, attributes: Any) -> None:
        if isinstance(attributes, _Attributes):
            attributes.owner = node
        super().__setitem__(node, attributes)

    def update(self, items: Any) -> None:  # type: ignore[override]
        pairs = list(items.items() if isinstance(items, Mapping) else items)
        self.moved = {str(data.owner): node for node, data in pairs if getattr(data, "owner", node) != node}
        for node, attributes in pairs:
            self[node] = attributes


class RenamingGraph(nx.MultiGraph):
    """A multigraph that calls ``_rename`` when it sees either way in which networkx relabels nodes.

    A relabelled copy gets its nodes' attributes through ``update``. In place, networkx adds the new node, removes the
    old one, and adds that one's edges to the new.
    """

    node_dict_factory = _Nodes
    node_attr_dict_factory = _Attributes
    _renamed: Mapping[str, Hashable] = {}  # by every former name
    _added: Hashable = None  # the node that was added last
    _removed: tuple[Hashable, Hashable, int] | None = None  # a likely renaming: old node, new node, number of edges

    def add_node(self, node_for_adding: Any, **attr: Any) -> None:
        super().add_node(node_for_adding, **attr)
        self._added = node_for_adding

    def remove_node(self, n: Any) -> None:
        self._follow_renaming()
        may_be_renamed = (
            n in self
            and self._added not in (None, n)
            and self._node[n].items() <= self._node.get(self._added, {}).items()
        )
        self._removed = (n, self._added, len(self.edges(n))) if may_be_renamed else None
        self._added = None
        super().remove_node(n)

    def add_edges_from(self, ebunch_to_add: Any, **attr: Any) -> Any:
        edges = list(ebunch_to_add)
        removed, self._removed = self._removed, None
        keys = super().add_edges_from(edges, **attr)
        if removed:
            old, new, edge_count = removed
            if len(edges) == edge_count and all(len(edge) == 4 and edge[0] == new for edge in edges):
                self._node.moved = {str(old): new}
                self._follow_renaming()
        return keys

    def __iter__(self) -> Any:
        if self.graph:  # a relabelled copy gets its lists last
            self._follow_renaming()
        return super().__iter__()

    def _follow_renaming(self) -> None:
        """Call this before anything that names nodes is read or changed."""
        if new := getattr(self._node, "moved", None):
            self._node.moved = {}
            earlier = {old: new.get(str(node), node) for old, node in self._renamed.items()}
            self._renamed = {**earlier, **new}
            self._rename(new)

    def _rename(self, new: Mapping[str, Hashable]) -> None:
        raise NotImplementedError
