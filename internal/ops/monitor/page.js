"use strict";

// The server renders and escapes everything. This only swaps in what has changed.
async function refresh() {
  const response = await fetch(location.href, { signal: AbortSignal.timeout(10000) });
  if (!response.ok) throw new Error(response.statusText);
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  const selection = getSelection();
  for (const part of document.querySelectorAll("[data-live]")) {
    const next = fresh.getElementById(part.id);
    const inUse = part.contains(document.activeElement) || (!selection.isCollapsed && selection.containsNode(part, true));
    if (!inUse && !part.isEqualNode(next)) part.replaceWith(next);
  }
}

async function poll() {
  if (!document.hidden) {
    document.getElementById("offline").hidden = await refresh().then(() => true, () => false);
  }
  setTimeout(poll, 1000);
}

setTimeout(poll, 1000);
