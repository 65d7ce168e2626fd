import { type Child, h } from "./dom.js";
import { toast } from "./live.js";
import { block } from "./parts.js";

/** Indents JSON without parsing it, so that big integers and the order of keys stay as they are. Undefined if it is not JSON. */
export function indentJson(text: string): string | undefined {
  try {
    JSON.parse(text);
  } catch {
    return undefined;
  }
  let depth = 0;
  const line = (): string => `\n${"  ".repeat(Math.min(depth, 20))}`;
  return text.replace(/"(?:[^"\\]+|\\.)*"|\{\s*\}|\[\s*\]|[{}[\],:]|\s+/g, (token) => {
    if (token === "{" || token === "[" || token === "}" || token === "]") {
      const opens = token === "{" || token === "[";
      depth += opens ? 1 : -1;
      return opens ? token + line() : line() + token;
    }
    if (token === "," || token === ":") return token + (token === "," ? line() : " ");
    return token.startsWith('"') ? token : token.replace(/\s/g, "");
  });
}

/** An iframe may lack the right to the clipboard, and so may a page on plain HTTP. The older way needs neither. */
async function copy(text: string, beside: Element): Promise<boolean> {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch {
    const field = h("textarea", { readonly: true, class: "offscreen" }, text);
    beside.after(field);
    field.select();
    const done = document.execCommand("copy");
    field.remove();
    (beside as HTMLElement).focus();
    return done;
  }
}

/** `what` tells a screen reader which of a page's buttons this is. */
export function copyButton(what: string, text: string | (() => string), label = "Copy"): HTMLElement {
  const click = async (): Promise<void> =>
    toast(
      (await copy(typeof text === "string" ? text : text(), button))
        ? "Copied."
        : "The browser does not allow copying here.",
    );
  const button = h(
    "button",
    {
      type: "button",
      class: "small",
      "aria-label": label === "Copy" ? `Copy ${what}` : undefined,
      "data-key": `copy ${what}`,
      click,
    },
    label,
  );
  return button;
}

/** Those whose raw view has been chosen, which has to outlast a redraw. */
const shownRaw = new Set<string>();

/** A body, formatted if it is JSON. What is copied is always the text as it is. */
export function bodyBlock(what: string, text: string): Child {
  if (text === "") return h("p", { class: "soft" }, "No body.");
  const formatted = indentJson(text) ?? text;
  const view = block(shownRaw.has(what) ? text : formatted);
  const click = (): void => {
    const isRaw = !shownRaw.delete(what) && shownRaw.add(what).has(what);
    view.textContent = isRaw ? text : formatted;
    raw.setAttribute("aria-pressed", `${isRaw}`);
  };
  const raw = h(
    "button",
    { type: "button", class: "small", "aria-pressed": `${shownRaw.has(what)}`, "data-key": `raw ${what}`, click },
    "Raw",
  );
  return h(
    "div",
    { class: "code" },
    view,
    h("div", { class: "row" }, copyButton(what, text), formatted !== text && raw),
  );
}

export function headerLines(headers: Readonly<Record<string, string>>): string[] {
  return Object.entries(headers).map(([name, value]) => `${name}: ${value}`);
}
