// Builds the page's elements. A string always becomes text, never markup.

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function table(name, columns, rows) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const head = element("thead", {}, row("th", columns));
  const body = element("tbody", {}, ...rows.map((cells) => row("td", cells)));
  // It can scroll, so the keyboard must be able to reach it.
  return element("div", { className: "table", tabIndex: 0, role: "region", ariaLabel: name }, element("table", {}, head, body));
}

export function share(count, total) {
  const percent = total ? (100 * count) / total : 0;
  const bar = element("span", { className: "bar" });
  bar.style.background = `linear-gradient(to right, #d55e00 ${percent}%, #e3e6ea 0)`;
  return element("span", {}, bar, `${count.toLocaleString("en")} (${percent.toFixed(1)}%)`);
}

export function warnings(notices) {
  return notices.map((notice) => element("p", { className: "warning" }, notice.message));
}
