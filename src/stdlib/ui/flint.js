(() => {
  // Through the prototype, since a form's fields hide its own methods of the same name.
  const closest = (node, selector) => Element.prototype.closest.call(node, selector);
  const tabsIn = (box) => [...box.querySelectorAll(":scope > [role=tablist] > [role=tab]")];
  const panelsIn = (box) => [...box.querySelectorAll(":scope > .panels > [role=tabpanel]")];

  const select = (chosen) => {
    const box = closest(chosen, ".tabs");
    for (const tab of tabsIn(box)) {
      tab.ariaSelected = tab === chosen;
      tab.tabIndex = tab === chosen ? 0 : -1;
    }
    for (const panel of panelsIn(box)) {
      panel.hidden = panel.dataset.panel !== chosen.dataset.panel;
      if (!panel.hidden) panel.ariaLabel = chosen.textContent;
    }
  };

  addEventListener("DOMContentLoaded", () => {
    for (const box of document.querySelectorAll(".tabs")) tabsIn(box).slice(0, 1).forEach(select);
    // A heading follows its column, and a column of text stays left even where a cell looks like a number.
    for (const { rows } of document.querySelectorAll(".table > table")) {
      for (let at = 0; at < (rows[0]?.cells.length ?? 0); at++) {
        const cells = [...rows].flatMap((row) => row.cells[at] ?? []);
        const filled = cells.filter((cell) => cell.localName === "td" && cell.textContent);
        const numbers = filled.filter((cell) => cell.className === "number").length;
        for (const cell of cells) cell.classList.toggle("number", 2 * numbers > filled.length);
      }
    }
  });

  addEventListener("click", ({ target }) => {
    const button = target instanceof Element && closest(target, "button");
    if (!button) return;
    if (button.role === "tab") select(button);
    if ("close" in button.dataset) closest(button, "dialog").close();
    [...document.querySelectorAll("dialog")].find(({ id }) => id === button.dataset.open)?.showModal();
  });

  addEventListener("keydown", (event) => {
    if (event.target.role !== "tab" || event.altKey || event.metaKey) return;
    const tabs = tabsIn(closest(event.target, ".tabs"));
    const at = tabs.indexOf(event.target);
    const to = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: -1 }[event.key];
    if (to === undefined) return;
    event.preventDefault();
    const next = tabs.at(to % tabs.length);
    select(next);
    next.focus();
  });
})();
