# shellcheck shell=bash
# Sourced by the other scripts: the packages that each job needs, and building.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
BUILD=${BUILD:-$ROOT/build}
PATH=$PATH:/usr/sbin:/sbin

declare -A PACKAGES=(
	[build]="gcc libc6-dev make autoconf automake libtool pkgconf libext2fs-dev comerr-dev
		libblkid-dev uuid-dev libisal-dev libjson-c-dev libedit-dev libfuse3-dev fuse3 e2fsprogs zstd
		libarchive-dev zlib1g-dev libnbd-dev libewf-dev qemu-utils"
	[test]="bats bats-assert bats-support parallel libcmocka-dev libsqlite3-dev python3 jq genext2fs fdisk attr
		acl libcap2-bin procps git sqlite3 fio stress-ng
		libarchive-tools xz-utils nbdkit ewf-tools android-sdk-libsparse-utils strace man-db busybox-static user-mode-linux sleuthkit"
	[lint]="clang-format clang-tidy shellcheck mypy git"
	[relay]="qemu-system-x86"
	[fuzz]="clang libclang-rt-dev"
	[bench]="nbdkit libnbd-bin python3 time fuse2fs fio sqlite3 libsqlite3-dev sleuthkit busybox-static user-mode-linux"
)

# need JOB...: installs what is missing on Debian and its kin; elsewhere, names it.
need() {
	local job package wanted=() missing=() as_root=()
	for job; do
		read -rd '' -a wanted <<<"${PACKAGES[$job]}" || true
		for package in "${wanted[@]}"; do
			[[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
				missing+=("$package")
		done
	done
	((${#missing[@]})) || return 0
	if ! command -v apt-get >/dev/null; then
		echo "This needs your system's equivalents of these Debian packages: ${missing[*]}" >&2
		return 0
	fi
	((EUID == 0)) || as_root=(sudo)
	echo "Installing: ${missing[*]}" >&2
	# A build folder that was configured without them has to look again.
	[[ ! -f $BUILD/config.status ]] || touch -d @0 "$BUILD/config.status"
	if ! { "${as_root[@]}" apt-get update -qq &&
		"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y \
			--no-install-recommends "${missing[@]}" >/dev/null; }; then
		echo "Could not install them. As root, run: apt-get install ${missing[*]}" >&2
		return 1
	fi
}

# configure_build [OPTION...]: configures $BUILD, unless that is done.
# shellcheck disable=SC2120 # other scripts pass options
configure_build() {
	[[ -x $ROOT/configure ]] || (cd "$ROOT" && autoreconf --install >/dev/null 2>&1) || {
		(cd "$ROOT" && autoreconf --install) || return
	}
	mkdir -p "$BUILD"
	[[ -f $BUILD/Makefile ]] || (cd "$BUILD" && "$ROOT/configure" --quiet "$@")
}

# build [TARGET...]: builds in $BUILD, and puts the tools first in PATH.
build() {
	configure_build
	make -C "$BUILD" -s -j "$(nproc)" "$@" >"$BUILD/make.log" 2>&1 || {
		cat "$BUILD/make.log" >&2
		return 1
	}
	PATH=$BUILD/mkjfs:$BUILD/jreplay:$BUILD/jfsck:$BUILD/jdebug:$BUILD/jmount:$PATH
}
