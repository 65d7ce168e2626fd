import { byId, type Child, h } from "./dom.js";

const REFRESH_MS = 2000;
const TOAST_MS = 6000;
const FOCUSABLE = "a, button, summary, pre, h1";

const refreshers = new Set<() => Promise<void>>();
let toastTimer = 0;

export function refresh(): void {
  for (const run of refreshers) void run();
}

setInterval(() => document.hidden || refresh(), REFRESH_MS);

/** An error that comes with something to do about it. */
export class Trouble extends Error {
  readonly advice: Child = undefined;
}

function trouble(error: unknown): Child {
  return h(
    "p",
    { class: "notice bad", role: "alert" },
    (error as Error).message,
    error instanceof Trouble && error.advice,
  );
}

const identity = (element: Element): string | null =>
  element.getAttribute("data-key") ?? element.getAttribute("href") ?? element.textContent;

/** A part of the page that keeps itself current. It is redrawn only when it differs, and keeps the keyboard's place. */
export function live(draw: () => Promise<Child>): HTMLElement {
  const holder = h("div", {}, h("p", { class: "empty" }, "Loading…"));
  let busy = false;
  const show = async (): Promise<void> => {
    busy = true;
    const fresh = h("div", { class: "stack" }, await draw().catch(trouble));
    busy = false;
    if (fresh.isEqualNode(holder.firstChild)) return;
    const focused = holder.contains(document.activeElement) ? document.activeElement : null;
    holder.replaceChildren(fresh);
    const candidates = [...fresh.querySelectorAll<HTMLElement>(FOCUSABLE)];
    if (focused)
      (candidates.find((element) => identity(element) === identity(focused)) ?? candidates[0])?.focus({
        preventScroll: true,
      });
  };
  const run = async (): Promise<void> => {
    if (!holder.isConnected) refreshers.delete(run);
    else if (!busy) await show();
  };
  refreshers.add(run);
  void show();
  return holder;
}

export function toast(text: string): void {
  byId("toast").textContent = text;
  clearTimeout(toastTimer);
  toastTimer = window.setTimeout(() => byId("toast").replaceChildren(), TOAST_MS);
}

/** A button whose `work` resolves to what to tell the user, if anything. */
export function action(label: string, work: () => Promise<string | undefined>, kind?: "primary"): HTMLElement {
  let busy = false;
  const click = async (): Promise<void> => {
    if (busy) return;
    busy = true;
    const said = await work().catch((error: Error) => error.message);
    busy = false;
    if (said) toast(said);
    refresh();
  };
  return h("button", { type: "button", class: kind, click }, label);
}

/** Resolves to the form's values, or to undefined if the user backs out. */
export function ask(title: string, body: Child, confirm: string): Promise<FormData | undefined> {
  const back = h("button", { type: "button", class: "push", click: () => dialog.close() }, "Back");
  const form = h(
    "form",
    { method: "dialog", class: "stack" },
    h("h2", {}, title),
    body,
    h("div", { class: "row" }, back, h("button", { class: "primary", value: "yes" }, confirm)),
  );
  const dialog = h("dialog", { "aria-label": title }, form);
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes" ? new FormData(form) : undefined);
    });
  });
}

/** Whether each has been opened or closed by hand, which has to outlast a redraw. */
const opened = new Map<string, boolean>();

export function disclosure(key: string, isOpen: boolean, summary: Child, ...content: Child[]): HTMLElement {
  const click = (): void => void opened.set(key, !details.open);
  const details = h(
    "details",
    { class: "card", open: opened.get(key) ?? isOpen },
    h("summary", { "data-key": key, click }, summary),
    content,
  );
  return details;
}
