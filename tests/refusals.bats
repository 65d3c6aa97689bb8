# What all tools refuse: status 8, one line with the cause, and nothing written.
load helpers

refused() {
	for tool in mkjfs jreplay jfsck; do
		assert_untouched 8 "$1" "$tool" "${@:2}" img
	done
	assert_untouched 8 "$1" jdebug "${@:2}" img log
}

# Runs until its input, the pipe ./hold, is closed by `release`.
hold_with() {
	mkfifo hold
	"$@" <hold >held 2>&1 3>&- &
	HOLDER=$!
	exec {HOLD}>hold
}

wait_until_held() {
	for _ in {1..200}; do
		grep -qs "$1" held && return
		sleep 0.05
	done
	fail "the holder did not start: $(cat held)"
}

release() {
	exec {HOLD}>&-
	wait "$HOLDER"
}

@test "what is not an ext image is named" {
	new_image 4M -t ext2
	mv img raw
	gzip -c raw >img && refused "gzip"
	xz -0 -c raw >img && refused "xz"
	zstd -qc raw >img && refused "zstd"
	rm img && qemu-img convert -O qed raw img && refused "QED.*qemu-img"
	truncate -s 0 img && refused "empty"
	truncate -s 4M img && refused "no superblock"
	poke img 0 'ANDROID!' && refused "Android boot"
	poke img 0 'LUKS\xba\xbe' && refused "LUKS"
	echo 2048 | sfdisk -q --wipe always img >/dev/null && refused "partitioned disk.*--partition"
	mke2fs -qF -O journal_dev -b 1024 img && refused "is an external journal"
}

@test "a missing file, a folder and a pipe are refused at once" {
	mkfifo pipe
	for name in missing . pipe; do
		run -8 --separate-stderr timeout 10 jfsck --json "$name"
		assert_json '.[0] | .verdict == "error" and .fallback == false and (.reason | length > 0)'
	done
}

@test "a short image is refused with both sizes, but can be read" {
	unpack plain-ext4-4k
	truncate -s 60M img
	for tool in mkjfs jreplay jfsck; do
		assert_untouched 8 "62914560 .*67108864" "$tool" img
	done
	run -0 --separate-stderr jdebug --json img log
	assert_json 'length == 24'
}

@test "an unknown feature is refused" {
	with_dots
	cp img clean
	edit 'feature FEATURE_I29'
	refused "unknown feature FEATURE_I29"
	cp clean img
	edit 'feature FEATURE_R29'
	assert_untouched 8 "unknown feature FEATURE_R29" jfsck img
	run -0 jdebug img info
	cp clean img
	poke img $(($(journal_offset 0) + 0x28)) '\x01'
	refused "journal has an unknown feature"
}

@test "a missing or wrong external journal is refused" {
	unpack external-1k-wraps
	mke2fs -qF -O journal_dev -b 1024 other 2M
	refused "wrong external journal.*UUID" -j other
	assert_untouched 8 "needs its external journal" jfsck img
	assert_untouched 8 "not an external journal" jreplay -j "$IMAGES/external-4k.files" img
	poke journal $((2048 + 0x100)) 'someone else'
	refused "now serves the filesystem" -j journal
	unpack plain-ext4-4k
	refused "has no external journal" -j other
}

@test "an image that QEMU has open is refused, unless jdebug is told to share it" {
	unpack plain-ext4-4k
	hold_with qemu-io -f raw img
	wait_until_held qemu-io
	refused "locked by QEMU"
	run -0 jdebug --force-share img verify
	release
	run -0 jfsck img
}

@test "a reader keeps writers out, but not other readers" {
	unpack plain-ext4-4k
	hold_with jdebug img
	echo info >&"$HOLD"
	wait_until_held UUID
	assert_untouched 8 "locked by another" jfsck img
	assert_untouched 8 "locked by another" mkjfs img
	run -4 jfsck -n img
	release
}

@test "a mounted image, and one on a loop device, are refused in Linux" {
	need_linux
	grep -q '^CFLAGS = .*-fsanitize' "$BUILD/Makefile" && skip "the sanitizers do not run in User-Mode Linux"
	with_dots
	cp img file
	# shellcheck disable=SC2046 # lists of files
	tar -chf tools.tar "$BUILD/jfsck/jfsck" file $(ldd "$BUILD/jfsck/jfsck" | grep -o '/[^ ]*') \
		$(find /usr/lib/uml/modules -name loop.ko) 2>/dev/null
	run -0 in-linux --add tools.tar "tar -xf /bin/tools.tar; mkdir -p /sys; mount -t sysfs sys /sys
		jfsck=\$(find / -xdev -type f -name jfsck); mount -t ext4 /dev/ubda /mnt
		\$jfsck /dev/ubda || echo status \$?
		find /usr -name loop.ko -exec insmod {} ';'; losetup /dev/loop0 /file
		\$jfsck /file || echo status \$?" img
	assert_output --regexp "mounted on /mnt.*status 8.*loop device /dev/loop0.*status 8"
}

@test "wrong usage is status 16, in JSON too; --help and --version work" {
	for tool in mkjfs jreplay jfsck jdebug; do
		run -16 "$tool"
		run -16 --separate-stderr "$tool" --no-such-option --json img
		assert_json '.[0].verdict == "error"'
		run -0 "$tool" --help
		assert_output --partial "Exit status"
		run -0 "$tool" --version
		assert_output --regexp "^$tool \(ejournal\) [0-9]"
	done
}

@test "odd names stay text, and lose nothing in JSON" {
	name=$'a\e[2J\xff"'
	run -8 jfsck "$name"
	assert_output --partial 'a\x1b[2J\xff"'
	run -8 --separate-stderr jfsck --json "$name"
	assert_json '.[0].image_hex == "611b5b324aff22"'
}

@test "the image is never its own source, or its own undo file" {
	new_image 8M -t ext4
	assert_untouched 8 "img is the image itself" jdebug -w img put img /copy
	assert_untouched 8 "img is the image itself" jdebug -w img append img /copy
	unpack plain-ext4-4k
	assert_untouched 8 "img exists; remove it, or choose another name" jfsck -z img img
}
