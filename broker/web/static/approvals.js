// Shows a new draft in the list, and a decision on a draft's page, without a reload by hand.

import { base } from "./console.js";

const list = document.querySelector("[data-waiting]")?.dataset.waiting.split(" ").filter(Boolean);
const { draft, page } = document.querySelector("[data-draft]")?.dataset ?? {};

async function look() {
  try {
    const response = await fetch(`${base}/approvals/waiting.json`, { signal: AbortSignal.timeout(10_000) });
    const { waiting } = await response.json();
    if (list && list.sort().join() !== waiting.sort().join()) location.reload();
    if (draft && !waiting.includes(draft) && !deciding) location.replace(base + page);
  } catch (error) {
    console.warn(error);
  }
  setTimeout(look, 2000);
}

// The one who decides is on the way to the board already.
let deciding = false;
document.addEventListener("submit", () => (deciding = true));
setTimeout(look, 2000);
