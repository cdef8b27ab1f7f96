// Finding an element on the map by its name: in the search box, or by a link with data-find.
const MOST_SUGGESTIONS = 2000;

function placesOn(panel) {
  const { keys, nodes, units, edges } = panel.scene;
  return [
    ...units.flatMap(({ names, at }) => names.map((name, member) => ({ name, panel, node: at[member] }))),
    ...keys.map((_, node) => ({ name: nodes[node], panel, node })),
    ...edges.map((name, edge) => ({ name: name.replace(/^\S+ |: [^:]*$/g, ""), panel, edge })),
  ];
}

// An exact match comes first, then a match of the name without its label, and then a match of any part.
function bestMatch(places, words) {
  const tests = [
    (name) => name === words,
    (name) => name.startsWith(`${words} (`),
    (name) => name.toLowerCase().includes(words.toLowerCase()),
  ];
  return tests.map((test) => places.find(({ name }) => test(name))).find(Boolean);
}

function searchBox(panels) {
  const box = make("input", { type: "search", placeholder: "Find by name", ariaLabel: "Find on the map" });
  const names = make("datalist", { id: "names" });
  const status = make("small", { role: "status" });
  const all = () => panels.flatMap(placesOn);
  const find = () => {
    const words = box.value.trim();
    const place = words && bestMatch(all(), words);
    status.textContent = words && !place ? "No such name" : "";
    if (place) place.panel.goTo(place);
  };
  box.setAttribute("list", names.id);
  box.onfocus = () => {
    const distinct = [...new Set(all().map(({ name }) => name))].slice(0, MOST_SUGGESTIONS);
    names.replaceChildren(...distinct.map((value) => make("option", { value })));
  };
  box.oninput = box.onchange = find;
  for (const link of document.querySelectorAll("[data-find]")) {
    link.onclick = () => {
      box.value = link.dataset.find;
      find();
    };
  }
  return make("span", { className: "search" }, box, names, status);
}
