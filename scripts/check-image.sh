#!/usr/bin/env bash
# Builds the Dockerfile and delivers an event from the image, with no container engine and no image registry.
# The base is made here from Debian's packages and Node 24, which comes from conda-forge, or without micromamba from npm.
# Needs root, buildah and debootstrap, on Linux.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
chmod 755 "$work"
trap 'rm -rf --one-file-system "$work"' EXIT
export BUILDAH_ISOLATION=chroot
buildah=(buildah --root "$work/storage" --runroot "$work/run" --storage-driver vfs)

base=${XDG_CACHE_HOME:-$HOME/.cache}/hookferry/image-base
if [ ! -e "$base/usr/local/bin/npm" ]; then
  rm -rf --one-file-system "$base"
  debootstrap --variant=minbase --include=g++,make,python3 bookworm "$base" >"$work/debootstrap.log"
  rm -rf "$base"/var/cache/apt/archives/*.deb
  if command -v micromamba >/dev/null; then
    micromamba create --quiet --yes --prefix "$work/node" --relocate-prefix /usr/local --channel conda-forge nodejs=24
    tar -cC "$work/node" . | tar -xC "$base/usr/local" --keep-directory-symlink
  else
    (cd "$work" && npm pack --silent "node-linux-$(node -p process.arch)@24")
    tar -xzf "$work"/node-linux-*.tgz -C "$base/usr/local" --strip-components=1
    mkdir -p "$base/usr/local/lib/node_modules"
    cp -r "$(dirname "$(readlink -f "$(command -v npm)")")/.." "$base/usr/local/lib/node_modules/npm"
    ln -s ../lib/node_modules/npm/bin/npm-cli.js "$base/usr/local/bin/npm"
  fi
fi

container=$("${buildah[@]}" from scratch)
"${buildah[@]}" add --quiet "$container" "$base" /
# The build reaches npm as this machine does, and compiles against the headers that came with Node.
"${buildah[@]}" add --quiet "$container" /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt
"${buildah[@]}" config --env PATH=/usr/local/bin:/usr/bin:/bin --env NODE_EXTRA_CA_CERTS=/etc/ssl/certs/ca-certificates.crt \
  --env npm_config_nodedir=/usr/local --env "npm_config_registry=$(npm config get registry)" "$container"
"${buildah[@]}" commit --quiet --rm "$container" localhost/base
"${buildah[@]}" build --pull-never --build-arg BUILD_IMAGE=localhost/base --build-arg RUNTIME_IMAGE=localhost/base -t localhost/hookferry .

container=$("${buildah[@]}" from --pull-never localhost/hookferry)
mkdir -m 777 "$work/job"
inside=("${buildah[@]}" run --volume "$work/job:$work/job" "$container" --)
"${inside[@]}" sh -ec 'node --version | grep ^v24; [ "$(id -u)" = 65532 ]; [ ! -e node_modules/typescript ]; du -sh /app'
read -ra entrypoint <<<"$("${buildah[@]}" inspect --type image --format '{{range .OCIv1.Config.Entrypoint}}{{.}} {{end}}' localhost/hookferry)"
scripts/deliver-once.sh "$work/job" "${inside[@]}" "${entrypoint[@]}"
echo "The image delivered an event."
