import { type Child, h, submitted } from "../../web/dom.js";
import { heading } from "../../web/parts.js";
import { commandKey, Scope, token } from "./session.js";

function tokenFields(command: HTMLElement): Child {
  const placeholder = token.get() ? "Keep the present one" : undefined;
  return [
    h(
      "label",
      {},
      "Token",
      h("input", { name: "token", type: "password", pattern: "\\s*[!-~]*\\s*", autocomplete: "off", placeholder }),
    ),
    h(
      "p",
      { class: "soft" },
      "With ",
      h("code", {}, "kubectl hookferry console"),
      " you need none. Here the console can do what the token can, and keeps it only in this tab. Make one for an account with hookferry-viewer or hookferry-editor:",
    ),
    h("pre", {}, command),
  ];
}

export function startPage(): Child {
  const submit = (event: Event): void => {
    const { namespace, cluster, token: given = "" } = submitted(event);
    if (given) token.set(given);
    sessionStorage.setItem("namespace", namespace ?? "");
    location.hash = new Scope(cluster ? "" : namespace || "default").href(["endpoints"]);
  };
  const forget = (): void => {
    token.set("");
    location.reload();
  };
  const command = h("code");
  const namespace = h("input", {
    name: "namespace",
    value: sessionStorage.getItem("namespace") || "default",
    autocapitalize: "off",
    input: () => advise(),
  });
  const advise = (): void =>
    command.replaceChildren(`kubectl -n ${namespace.value} create token SERVICE_ACCOUNT \\\n  --audience hookferry`);
  advise();
  return h(
    "form",
    { class: "card narrow stack", submit },
    heading("Open a namespace"),
    h("label", {}, "Namespace", namespace),
    !commandKey() && tokenFields(command),
    h("label", { class: "check" }, h("input", { type: "checkbox", name: "cluster" }), "Show cluster endpoints instead"),
    h(
      "div",
      { class: "row" },
      h("button", { class: "primary grow" }, "Open"),
      token.get() !== "" && h("button", { type: "button", click: forget }, "Forget the token"),
    ),
  );
}
