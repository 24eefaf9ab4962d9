/* Wakes the q slider and the menu of each saved panel. */
(function () {
  function added(parent, tag, text) {
    const element = parent.appendChild(document.createElement(tag));
    element.textContent = text || "";
    return element;
  }
  function menuOf(card) {
    const row = card.querySelector("[data-ccv-menu]");
    if (!row) return null;
    const saved = JSON.parse(row.dataset.ccvMenu);
    row.replaceChildren();
    row.classList.add("ccv-controls");
    const menu = added(added(row, "label", saved.label), "select");
    for (const [place, name] of saved.names) added(menu, "option", name).value = place;
    menu.value = saved.chosen;
    return menu;
  }
  function wake(card) {
    const saved = JSON.parse(card.dataset.ccvGrid);
    const slider = card.querySelector("input[type=range]");
    const menu = menuOf(card);
    let grid = saved.grids[0];
    let shown = saved.own;
    function show(q) {
      const nearer = (a, b) => (Math.abs(b[0] - q) < Math.abs(a[0] - q) ? b : a);
      const parts = grid.reduce(nearer)[1];
      for (const slot of card.querySelectorAll("[data-ccv]")) {
        const name = slot.dataset.ccv === "cell" ? "cell " + menu.value : slot.dataset.ccv;
        slot.innerHTML = parts[name].map((piece) => saved.pieces[piece]).join("");
      }
      shown = q;
    }
    card.ccvMoveTo = (q) => {
      if (slider) slider.value = q;
      show(q);
    };
    function reset() {
      grid = saved.grids[saved.grids.length - 1];
      card.ccvMoveTo(saved.ofCell);
    }
    for (const row of card.querySelectorAll(".ccv-q, .ccv-notice")) {
      (row.querySelector("button") || added(row, "button", "Reset")).onclick = reset;
    }
    if (menu) menu.onchange = () => show(shown);
    if (slider) {
      slider.oninput = slider.onchange = () => show(Number(slider.value));
      slider.disabled = false;
    }
    card.ccvMoveTo(saved.own);
  }
  for (const card of document.querySelectorAll("[data-ccv-grid]")) {
    if (!card.ccvMoveTo) wake(card);
  }
  if (window.ccvIsWatching) return;
  window.ccvIsWatching = true;

  /* JupyterLab would take the arrow keys and Enter for its own shortcuts. It keeps the others, such as Ctrl+S. */
  function claimKey(event) {
    const control = event.target;
    if (!control.matches?.(".ccv :is(input[type=range], select, summary, button, .noUi-handle)")) return;
    const isShortcut = event.ctrlKey || event.metaKey || event.altKey || event.shiftKey;
    control.toggleAttribute("data-lm-suppress-shortcuts", !isShortcut);
  }
  window.addEventListener("keydown", claimKey, true);

  let selected = null;
  document.addEventListener("focusin", (event) => {
    const sentence = event.target;
    selected = null;
    if (!sentence.matches?.(".ccv .ccv-copy")) return;
    const card = sentence.closest(".ccv");
    selected = [card, [...card.querySelectorAll(".ccv-copy")].indexOf(sentence), sentence];
    getSelection().selectAllChildren(sentence);
    redrawn.observe(card, { childList: true, subtree: true });
  });
  /* Leaving the box for q redraws the sentence that was just selected. */
  const redrawn = new MutationObserver(() => {
    if (!selected || selected[2].isConnected) return;
    const sentence = selected[0].querySelectorAll(".ccv-copy")[selected[1]];
    if (sentence) sentence.focus({ preventScroll: true });
  });

  /* A widget whose numbers do not follow its slider gives way to the saved copy, until they do. */
  const PATIENCE = 1500;
  function watch(live) {
    const copy = document.querySelector("." + live.className.match(/ccv-live-\w+/)[0].replace("live", "static"));
    const kernel = live.closest(".jp-NotebookPanel")?.querySelector(".jp-Toolbar-kernelName");
    /* A kernel that is started afterwards does not know this widget. */
    live.ccvIsDead ||= kernel?.textContent === "No Kernel" && live.ccvHadKernel;
    live.ccvHadKernel ||= kernel?.textContent !== "No Kernel";
    if (live.ccvIsDead) return live.toggleAttribute("data-ccv-stuck", true);
    const slider = live.querySelector(".ccv-q .noUi-target")?.noUiSlider;
    const status = live.querySelector("[data-ccv-q]");
    if (!copy || !copy.ccvMoveTo || !slider || !status) return;
    const q = Number(slider.get());
    const isBehind = Math.abs(q - Number(status.dataset.ccvQ)) > 0.0051;
    if (!isBehind || live.ccvStatus !== status.dataset.ccvQ) live.ccvSince = Date.now();
    live.ccvStatus = status.dataset.ccvQ;
    const isStuck = Date.now() - live.ccvSince > PATIENCE;
    if (isStuck && live.ccvHandle !== q) copy.ccvMoveTo(q);
    live.ccvHandle = isStuck ? q : null;
    live.toggleAttribute("data-ccv-stuck", isStuck);
  }
  setInterval(() => document.querySelectorAll(".ccv[class*=ccv-live-]").forEach(watch), 300);
})();
