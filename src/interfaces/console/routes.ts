import { readdirSync, readFileSync } from "node:fs";
import { extname } from "node:path";
import type { Route } from "../api/http/router.js";

const TYPES: Readonly<Record<string, string>> = {
  ".html": "text/html; charset=utf-8",
  ".css": "text/css; charset=utf-8",
  ".js": "text/javascript; charset=utf-8",
  ".svg": "image/svg+xml",
};

/** The page shows other people's text, and holds a token. With no Trusted Types policy, no string can become markup. */
const HEADERS = {
  "content-security-policy": [
    "default-src 'none'",
    ...["script", "style", "img", "connect"].map((kind) => `${kind}-src 'self'`),
    ...["base-uri", "form-action", "frame-ancestors", "trusted-types"].map((directive) => `${directive} 'none'`),
    "require-trusted-types-for 'script'",
  ].join("; "),
  "x-content-type-options": "nosniff",
  "referrer-policy": "no-referrer",
  "cache-control": "no-cache",
};

/** The console's files. They hold no data: the page gets that from the API, with its user's token. */
export function consoleRoutes(): Route[] {
  const folder = new URL("app/", import.meta.url);
  const files = readdirSync(folder).flatMap((name): Route[] => {
    const type = TYPES[extname(name)];
    const handle: Route["handle"] = async () => ({
      status: 200,
      body: readFileSync(new URL(name, folder)),
      headers: { ...HEADERS, "content-type": type ?? "" },
    });
    return type ? [{ method: "GET", path: name === "index.html" ? "/console" : `/console/${name}`, handle }] : [];
  });
  return [
    ...files,
    { method: "GET", path: "/", handle: async () => ({ status: 302, headers: { location: "/console" } }) },
  ];
}
