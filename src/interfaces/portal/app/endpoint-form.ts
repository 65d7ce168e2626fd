import { type Child, h } from "../../web/dom.js";
import { toast } from "../../web/live.js";
import { heading } from "../../web/parts.js";
import type { EndpointView, List, TypeView } from "../api/page-views.js";
import { call, get, type Link, Refusal } from "./link.js";

interface Headers {
  readonly headers: Readonly<Record<string, string>>;
  /** Their values are never given back. */
  readonly sensitive: readonly string[];
}

const LABELS: Readonly<Record<string, string>> = {
  url: "The URL",
  description: "The description",
  notifyEmails: "The email address",
  headers: "Headers:",
};

function field(label: string, hint: string, attributes: Readonly<Record<string, string | boolean | number>>): Child {
  const hintId = `${attributes.name}-hint`;
  return h(
    "div",
    {},
    h("label", {}, label, h("input", { autocomplete: "off", "aria-describedby": hintId, ...attributes })),
    h("span", { class: "hint", id: hintId }, hint),
  );
}

/** A type that the endpoint has, and the catalogue no longer offers, stays among the choices. */
function typeChoices(types: readonly TypeView[], chosen: readonly string[] | null): Child {
  const names = [...new Set([...types.map(({ name }) => name), ...(chosen ?? [])])];
  if (names.length === 0) return undefined;
  const boxes = names.map((name) => {
    const about = types.find((type) => type.name === name)?.description.split("\n")[0];
    const box = h("input", { type: "checkbox", name: "type", value: name, checked: chosen?.includes(name) });
    return h(
      "label",
      { class: "check" },
      box,
      h("span", {}, h("code", {}, name), about && h("span", { class: "hint" }, ` ${about}`)),
    );
  });
  const list = h("div", { class: "choices", hidden: chosen === null }, boxes);
  const radio = (value: string, label: string): Child => {
    const change = (): void => void list.toggleAttribute("hidden", value === "all");
    return h(
      "label",
      { class: "check" },
      h("input", { type: "radio", name: "which", value, checked: (chosen === null) === (value === "all"), change }),
      label,
    );
  };
  return h(
    "fieldset",
    {},
    h("legend", {}, "Events"),
    radio("all", "All events, including types that are added later"),
    radio("some", "Only these types"),
    list,
  );
}

function headerRows({ headers, sensitive }: Headers): Child {
  const row = (name = "", value = "", isKept = false): HTMLElement => {
    const remove = (): void => {
      element.remove();
      add.focus();
    };
    const element = h(
      "div",
      { class: "row pair" },
      h("input", {
        name: "header",
        value: name,
        "aria-label": "Header name",
        placeholder: "Name",
        required: true,
        readonly: isKept,
      }),
      h("input", {
        name: "value",
        value,
        "aria-label": "Header value",
        placeholder: isKept ? "Unchanged" : "Value",
        autocomplete: "off",
      }),
      h("button", { type: "button", click: remove }, "Remove"),
    );
    return element;
  };
  const more = (): void => {
    const fresh = row();
    add.parentElement?.before(fresh);
    fresh.querySelector("input")?.focus();
  };
  const add = h("button", { type: "button", click: more }, "Add a header");
  return h(
    "fieldset",
    {},
    h("legend", {}, "Headers"),
    h("span", { class: "hint" }, "Sent with every request, such as a token that your server asks for."),
    Object.entries(headers).map(([name, value]) => row(name, value)),
    sensitive.map((name) => row(name, "", true)),
    h("div", {}, add),
  );
}

/** Resolves to the endpoint's id. */
async function save(link: Link, form: FormData, old: Headers, id: string | undefined): Promise<string> {
  const all = (name: string): string[] => form.getAll(name).map((value) => String(value).trim());
  const [url, description] = [...all("url"), ...all("description")];
  const eventTypes = form.get("which") === "some" ? all("type") : null;
  if (eventTypes?.length === 0) throw new Refusal("Choose at least one type of event.", "type");
  const notifyEmails = form.has("notifyEmails")
    ? all("notifyEmails")
        .join()
        .split(/[\s,]+/)
        .filter(Boolean)
    : undefined;
  const [names, values] = [all("header"), all("value")];
  if (new Set(names.map((name) => name.toLowerCase())).size < names.length)
    throw new Refusal("Two headers have the same name.", "header");
  const changed = names
    .map((name, i) => [name, values[i]] as const)
    .filter(([name, value]) => value || !old.sensitive.includes(name));
  const headers = Object.fromEntries(changed);
  const settings = { url, description, eventTypes, notifyEmails };
  if (!id) return (await call<{ id: string }>("POST", link.endpoint(), { ...settings, headers })).id;
  const deleteHeaders = [...Object.keys(old.headers), ...old.sensitive].filter((name) => !names.includes(name));
  if (deleteHeaders.length > 0 || changed.some(([name, value]) => old.headers[name] !== value))
    await call("PATCH", link.endpoint(id, "/headers"), { headers, deleteHeaders });
  await call("PATCH", link.endpoint(id), settings);
  return id;
}

export async function endpointForm(link: Link, id: string | undefined): Promise<Child> {
  const [{ data: types }, endpoint, headers] = await Promise.all([
    get<List<TypeView>>("portal/event-types"),
    id ? get<EndpointView>(`portal/endpoints/${id}`) : undefined,
    id ? get<Headers>(link.endpoint(id, "/headers")) : { headers: {}, sensitive: [] },
  ]);
  const problem = h("div", { role: "alert" });
  let busy = false;
  const submit = async (event: Event): Promise<void> => {
    event.preventDefault();
    if (busy) return;
    busy = true;
    for (const input of form.querySelectorAll("[aria-invalid]")) input.removeAttribute("aria-invalid");
    try {
      location.hash = `#/endpoints/${await save(link, new FormData(form), headers, id)}`;
      toast(id ? "Saved." : "Added. Copy its signing key, and send a test.");
    } catch (error) {
      const { field = "", message } = error as Refusal;
      problem.replaceChildren(
        h("p", { class: "notice bad" }, LABELS[field] ? `${LABELS[field]} ${message}.` : message),
      );
      const input = form.querySelector<HTMLElement>(`[name="${CSS.escape(field.replace("headers", "header"))}"]`);
      input?.setAttribute("aria-invalid", "true");
      input?.focus();
    }
    busy = false;
  };
  const form = h(
    "form",
    { class: "card padded stack fields", submit },
    field("URL", "Where events are posted. It must be reachable from the internet.", {
      name: "url",
      type: "url",
      required: true,
      maxlength: 2048,
      placeholder: "https://example.com/webhooks",
      value: endpoint?.url ?? "",
    }),
    field("Description", "Optional. It is only for you.", {
      name: "description",
      maxlength: 1024,
      value: endpoint?.description ?? "",
    }),
    typeChoices(types, endpoint?.eventTypes ?? null),
    link.session.canMail &&
      field("Email for failures", "Optional. It is told when deliveries fail for good, and when they work again.", {
        name: "notifyEmails",
        type: "email",
        multiple: true,
        value: endpoint?.notifyEmails.join(", ") ?? "",
      }),
    headerRows(headers),
    problem,
    h(
      "div",
      { class: "row" },
      h("button", { class: "primary" }, id ? "Save" : "Add endpoint"),
      h("a", { class: "button", href: id ? `#/endpoints/${id}` : "#/" }, "Cancel"),
    ),
  );
  return [heading(id ? "Edit endpoint" : "Add an endpoint"), form];
}
