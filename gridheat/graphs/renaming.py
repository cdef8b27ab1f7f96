"""Noticing that ``nx.relabel_nodes`` has renamed nodes, which networkx does not tell a graph."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import networkx as nx


class _Attributes(dict[str, Any]):
    """Those of a node. A copy remembers whose they were."""

    __slots__ = ("owner",)
    owner: Hashable

    def copy(self) -> _Attributes:
        twin = _Attributes(self)
        twin.owner = self.owner
        return twin


class _Nodes(dict[Hashable, Any]):
    """``moved`` holds the new name of each node whose attributes were copied in under one."""

    moved: Mapping[str, Hashable] = {}

    def __setitem__(self, node: Hashable, attributes: Any) -> None:
        if isinstance(attributes, _Attributes):
            attributes.owner = node
        super().__setitem__(node, attributes)

    def update(self, items: Any) -> None:  # type: ignore[override]
        pairs = list(items.items() if isinstance(items, Mapping) else items)
        self.moved = {str(own.owner): node for node, own in pairs if getattr(own, "owner", node) != node}
        for node, attributes in pairs:
            self[node] = attributes


class RenamingGraph(nx.MultiGraph):
    """A relabelled copy gets its nodes' attributes through ``update``.

    In place, networkx adds the new node, removes the old one, and adds that one's edges to the new.
    """

    node_dict_factory, node_attr_dict_factory = _Nodes, _Attributes
    _renamed: Mapping[str, Hashable] = {}  # by every former name
    _added: Hashable = None
    _removed: tuple[Hashable, Hashable, int] | None = None

    def add_node(self, node_for_adding: Any, **attr: Any) -> None:
        super().add_node(node_for_adding, **attr)
        self._added = node_for_adding

    def remove_node(self, n: Any) -> None:
        self._follow_renaming()
        follows = (
            n in self
            and self._added not in (None, n)
            and self._node[n].items() <= self._node.get(self._added, {}).items()
        )
        self._removed, self._added = (n, self._added, len(self.edges(n))) if follows else None, None
        super().remove_node(n)

    def add_edges_from(self, ebunch_to_add: Any, **attr: Any) -> Any:
        removed, self._removed, edges = self._removed, None, list(ebunch_to_add)
        keys = super().add_edges_from(edges, **attr)
        if (
            removed
            and [edge[0] for edge in edges if len(edge) == 4] == [removed[1]] * removed[2]
            and len(edges) == removed[2]
        ):
            self._node.moved = {str(removed[0]): removed[1]}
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
            self._renamed = {**{old: new.get(str(node), node) for old, node in self._renamed.items()}, **new}
            self._rename(new)

    def _rename(self, new: Mapping[str, Hashable]) -> None:
        raise NotImplementedError
