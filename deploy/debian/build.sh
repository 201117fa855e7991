#!/bin/bash
# Builds a Debian package for this machine's architecture, and prints its path.
set -euo pipefail
umask 022

usage() {
    echo "usage: $0 [--binary FILE] [--out DIR]" >&2
    echo "Without --binary, it makes a release build. DIR is target/debian by default." >&2
    exit 2
}

root=$(cd "$(dirname "$0")/../.." && pwd)
target=$(realpath -m "${CARGO_TARGET_DIR:-$root/target}")
binary=
out=$target/debian
while (($#)); do
    (($# >= 2)) || usage
    case $1 in
        --binary) binary=$(realpath -e "$2") ;;
        --out) out=$2 ;;
        *) usage ;;
    esac
    shift 2
done
if [[ -z $binary ]]; then
    (cd "$root" && cargo build --release --locked --package bftlog --target-dir "$target")
    binary=$target/release/bftlog
fi

# A tilde makes Debian sort a pre-release before its release.
version=$("$binary" --version | cut -d ' ' -f 2 | tr - '~')
maintainer="${DEBFULLNAME:-The bftlog authors} <${DEBEMAIL:-bftlog@example.invalid}>"
# With the time of the last commit, the same binary always gives the same package.
: "${SOURCE_DATE_EPOCH:=$(git -C "$root" log -1 --format=%ct 2>/dev/null || date +%s)}"
export SOURCE_DATE_EPOCH

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
tree=$work/debian/bftlog

# Writes standard input to a path in the package.
put() {
    mkdir -p "$(dirname "$tree/$1")"
    cat >"$tree/$1"
}

add_program() {
    install -D --strip "$binary" "$tree/usr/bin/bftlog"
    "$binary" man "$tree/usr/share/man/man1"
    gzip -9n "$tree"/usr/share/man/man1/*
    "$binary" completions bash | put usr/share/bash-completion/completions/bftlog
    "$binary" completions zsh | put usr/share/zsh/vendor-completions/_bftlog
    "$binary" completions fish | put usr/share/fish/vendor_completions.d/bftlog.fish
}

add_service() {
    put usr/lib/systemd/system/bftlog.service <"$root/deploy/systemd/bftlog.service"
    put usr/lib/sysusers.d/bftlog.conf <"$root/deploy/systemd/sysusers.conf"
    put etc/bftlog/config.toml <"$root/deploy/systemd/config.toml"
}

add_documents() {
    local doc=usr/share/doc/bftlog page
    for page in "$root"/docs/*.md; do
        put "$doc/${page##*/}" <"$page"
    done
    put $doc/examples/alerts.yml <"$root/deploy/prometheus/alerts.yml"
    put $doc/copyright <<END
bftlog may be used under either of two licences. One is the Apache License 2.0,
which is in /usr/share/common-licenses/Apache-2.0. The other follows.

$(<"$root/LICENSE-MIT")
END
    gzip -9n <<END | put $doc/changelog.gz
bftlog ($version) unstable; urgency=medium

  * Release $version.

 -- $maintainer  $(date --utc --rfc-email --date "@$SOURCE_DATE_EPOCH")
END
}

add_control() {
    local libraries size
    # dpkg-shlibdeps runs only in a source tree, but reads nothing from this file.
    touch "$work/debian/control"
    mkdir "$tree/DEBIAN"
    libraries=$(cd "$work" && dpkg-shlibdeps -O "$tree/usr/bin/bftlog")
    size=$(du -sk --apparent-size "$tree" | cut -f 1)
    put DEBIAN/control <<END
Package: bftlog
Version: $version
Architecture: $(dpkg --print-architecture)
Maintainer: $maintainer
Installed-Size: $size
Depends: ${libraries#*=}, systemd | systemd-standalone-sysusers | systemd-sysusers
Suggests: git
Section: net
Priority: optional
Description: peer-to-peer daemon for signed append-only logs
 Each author signs a log, and nodes replicate the logs by gossip. If an author
 signs two successors of one message, every correct node ends that log at the
 same place and holds the same proof.
END
    echo /etc/bftlog/config.toml | put DEBIAN/conffiles
    (cd "$tree" && find usr -type f | sort | xargs md5sum) | put DEBIAN/md5sums
    install "$root"/deploy/debian/{postinst,prerm,postrm} "$tree/DEBIAN"
}

add_program
add_service
add_documents
add_control
mkdir -p "$out"
package=$out/bftlog_${version}_$(dpkg --print-architecture).deb
dpkg-deb --root-owner-group --build "$tree" "$package" >&2
echo "$package"
