import type { SessionView } from "../api/page-views.js";

const ROOT = new URL("../api/v1/", location.href);
const STORED_AS = `link ${location.pathname}`;

let token = "";

/** In an iframe the browser may refuse storage. The link then lasts until the frame is loaded again. */
function withStorage<T>(use: (storage: Storage) => T): T | undefined {
  try {
    return use(sessionStorage);
  } catch {
    return undefined;
  }
}

/** Takes the token out of the address, so that it is in no bookmark or screenshot. Says whether there was one. */
export function takeToken(): boolean {
  const given = /^#key=([\w-]+)/.exec(location.hash)?.[1];
  token = given ?? (token || (withStorage((storage) => storage.getItem(STORED_AS)) ?? ""));
  if (!given) return false;
  withStorage((storage) => storage.setItem(STORED_AS, given));
  history.replaceState(null, "", "#/");
  return true;
}

export class Refusal extends Error {
  constructor(
    message: string,
    /** The field of the request that is at fault. */
    readonly field?: string,
  ) {
    super(message);
  }
}

export const LINK_ENDED = "linkended";

/** `path` is under the API's root. */
export async function call<T>(method: string, path: string, body?: object): Promise<T> {
  const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
  const response = await fetch(new URL(path, ROOT), { method, headers, body: body && JSON.stringify(body) }).catch(
    () => {
      throw new Refusal("The server cannot be reached. Check your connection.");
    },
  );
  if (response.ok) return (response.status === 204 ? undefined : response.json()) as T;
  if (response.status === 401) dispatchEvent(new Event(LINK_ENDED));
  const { detail = "Something went wrong. Try again in a moment." } = (await response.json().catch(() => ({}))) as {
    detail?: string | { loc: string[]; msg: string }[];
  };
  throw typeof detail === "string" ? new Refusal(detail) : new Refusal(detail[0]?.msg ?? "", detail[0]?.loc[1]);
}

export const get = <T>(path: string): Promise<T> => call<T>("GET", path);

/** The customer that the link is for, and what it allows. */
export class Link {
  constructor(readonly session: SessionView) {}

  may(capability: "ManageEndpoint" | "CreateAttempts" | "ViewEndpointSecret" | "ManageEndpointSecret"): boolean {
    return this.session.capabilities.includes(capability);
  }

  /** The path of its endpoints, or of one of them, in Svix's API. */
  endpoint(id = "", rest = ""): string {
    return `app/${this.session.appId}/endpoint/${id}${rest}`;
  }
}
