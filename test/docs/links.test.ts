import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { docPages } from "../support/examples.js";

const prose = (file: string) => readFileSync(file, "utf8").replace(/^ *```.*?^ *```/gms, "");

/** As GitHub makes them. */
const anchorsOf = (file: string) =>
  [...prose(file).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );

function linksOf(page: string) {
  return [...prose(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, path, anchor]) => ({
    page,
    target: path ? join(dirname(page), path) : page,
    anchor,
  }));
}

test("every link in the manual leads to a file and a heading that exist", () => {
  const links = docPages().flatMap(linksOf);
  expect(links.length).toBeGreaterThan(100);
  const broken = ({ target, anchor }) => !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor));
  expect(links.filter(broken)).toEqual([]);
});

test("every page is in the manual's index", () => {
  const listed = ["docs/README.md", ...linksOf("docs/README.md").map(({ target }) => target)];
  expect(docPages().filter((page) => page.startsWith("docs/") && !listed.includes(page))).toEqual([]);
});

test("every path of the repository that a page names exists", () => {
  const paths = docPages().flatMap((page) =>
    [...prose(page).matchAll(/`((?:src|test|scripts|examples|bench|charts)\/[\w./-]*)`/g)].map(([, path]) => path),
  );
  expect(paths).not.toEqual([]);
  expect(paths.filter((path) => !existsSync(path))).toEqual([]);
});
