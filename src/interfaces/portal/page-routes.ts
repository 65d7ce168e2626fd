import type { Registry } from "../../controller/portals/registry.js";
import { fileRoutes, pageReply } from "../api/http/page-files.js";
import type { Route } from "../api/http/router.js";

/** The page is the same for every namespace, with or without a portal. Only who may frame it, and its logo's host, differ. */
export function portalPageRoutes(registry: Registry): Route[] {
  const page: Route["handle"] = async ({ params: { ns = "" } }) => {
    const { embedOrigins: embedders, branding } = registry.portal(ns)?.spec ?? {};
    const logo = branding?.logoUrl;
    return pageReply("portal/app", { embedders, images: logo && URL.canParse(logo) ? [new URL(logo).origin] : [] });
  };
  return [
    ...fileRoutes("portal/app", "/files/portal/app"),
    ...fileRoutes("web", "/files/web"),
    { method: "GET", path: "/p/:ns", handle: page },
  ];
}
