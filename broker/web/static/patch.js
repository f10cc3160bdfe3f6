// Makes part of a page match a newer copy by changing only what differs, so focus, selection and scroll stay.

export function patch(old, fresh) {
  const focused = document.activeElement;
  match(old, fresh);
  // Moving an element takes its focus away.
  if (focused?.isConnected && focused !== document.activeElement) focused.focus({ preventScroll: true });
}

function match(old, fresh) {
  if (old.isEqualNode(fresh) || (old instanceof HTMLDialogElement && old.open)) return;
  if (old.nodeType !== Node.ELEMENT_NODE) return void (old.nodeValue = fresh.nodeValue);
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);

  // An element with an id is only ever matched with itself: a community's buttons never become another's.
  const spare = grouped(old.childNodes);
  const pairs = [...fresh.childNodes].map((child) => [spare.get(key(child))?.shift(), child]);
  for (const left of spare.values()) for (const child of left) child.remove();
  let next = old.firstChild;
  for (const [kept, child] of pairs) {
    if (kept && kept === next) next = next.nextSibling;
    else old.insertBefore(kept ?? child, next);
    if (kept) match(kept, child);
  }
}

const key = (node) => `${node.nodeName}#${node.id ?? ""}`;

function grouped(nodes) {
  const groups = new Map();
  for (const node of nodes) groups.set(key(node), [...(groups.get(key(node)) ?? []), node]);
  return groups;
}
