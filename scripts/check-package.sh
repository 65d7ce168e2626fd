#!/usr/bin/env bash
# Installs Hookferry outside the checkout, from `npm pack` and from a git URL (the last commit), and runs the main
# job from each. The tarball is run on this Node and on Node 24. SQLite may compile each time: allow ten minutes.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

check() {
  mkdir "$work/$1" && cd "$work/$1"
  echo '{"private": true, "allowScripts": {"better-sqlite3": true}}' >package.json
  npm install --silent "$2"
  echo "$1: hookferry $(node_modules/.bin/kubectl-hookferry --version) on Node $(node --version)"
  "$root/scripts/deliver-once.sh" "$PWD/job" node_modules/.bin/hookferry
}

tarball=$work/$(cd "$root" && npm pack --silent --pack-destination "$work")
(check tarball "$tarball")
(check git "git+file://$root")

cd "$work"
if command -v micromamba >/dev/null; then
  micromamba create --quiet --yes --prefix "$work/package" --channel conda-forge nodejs=24
else
  tar -xzf "$(npm pack --silent "node-$(node -p 'process.platform + "-" + process.arch')@24")"
fi
(PATH=$work/package/bin:$PATH npm_config_nodedir=$work/package check node24 "$tarball")
echo "Every installation delivered an event."
