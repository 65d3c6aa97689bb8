# The documented examples run, and the tree keeps to what the docs say of it.
load helpers

# What the examples take for granted.
fixtures() {
	sample_tree
	unpack orphan-list-ext4 && mv img crashed.img
	new_image 64M -t ext2 && mv img old.img
	truncate -s 67M card.img
	printf '2048,2048\n4096,131072\n' | sfdisk -q card.img
	dd if=crashed.img of=card.img bs=1M seek=2 conv=notrunc,sparse status=none
	unpack server "$IMAGES/disks" && qemu-img convert -O qcow2 img vm.qcow2 && rm img
	mkdir -p board/{boot,root/boot,root/lib/modules/6.1} new/modules
	echo old | tee board/boot/vmlinuz >board/root/lib/modules/6.1/ext4.ko
	echo new | tee new/vmlinuz >new/modules/ext4.ko
	truncate -s 17M board.img
	printf '2048,16384\n18432,16384\n' | sfdisk -q board.img
	mke2fs -qF -t ext2 -d board/boot -E offset=1048576 board.img 8M
	mke2fs -qF -t ext4 -d board/root -E offset=9437184 board.img 8M
}

# Runs each ./example-* in a fresh copy of the fixtures.
run_examples() {
	local example
	mkdir fixtures
	(cd fixtures && fixtures)
	for example in example-*; do
		has_fuse || ! grep -qw jmount "$example" || continue
		rm -rf here
		cp -r --sparse=always fixtures here
		(cd here && bash -eo pipefail "../$example" </dev/null >../said 2>&1) || fail "$(cat "$example" said)"
	done
}

@test "the examples of the README and the docs run" {
	awk '/^```/ { file = $0 == "```sh" ? "example-" ++count : ""; next } file { print >file }' \
		"$ROOT"/README.md "$ROOT"/docs/{recipes,guarantees}.md
	assert [ -f example-10 ]
	run_examples
}

@test "the examples of the manual pages run" {
	for page in "$ROOT"/man/*.[17]; do
		sed -n '/^\.SH EXAMPLES/,/^\.SH SEE/{/^\.EX/,/^\.EE/{/^\.E[XE]/!p}}' "$page" |
			sed -e 's/\\-/-/g; s/\\(aq/'\''/g; s/\\(dq/"/g; s/\\&//g; s/\\e/\\/g' >"example-${page##*/}"
		assert [ -s "example-${page##*/}" ]
	done
	run_examples
}

@test "the manual pages format cleanly, and name every option, command and function" {
	for page in "$ROOT"/man/*.[137]; do
		MANWIDTH=200 man --warnings --no-hyphenation -E ascii -l "$page" >"${page##*/}" 2>warnings
		assert_equal "$(cat warnings)" ""
		assert_regex "$(cat "${page##*/}")" 'EXIT STATUS.*EXAMPLES'
	done
	for tool in mkjfs jreplay jfsck jdebug jmount; do
		for word in $("$tool" --help | grep -oP '^ {2,6}(-., )*\K--(?!usage)[a-z-]+|^  \K[a-z][a-z-]+(?=  )'); do
			grep -qw -e "$word" "$tool.1" ejournal.7 || fail "$tool.1 lacks $word"
		done
	done
	while read -r function; do
		grep -qw "$function" ejournal.3 || fail "ejournal.3 lacks $function"
	done < <(grep -o 'ej_[a-z_]*' "$ROOT/lib/ejournal.sym")
}

@test "a folder of the library includes only from those before it" {
	allowed=' '
	while read -r folder; do
		allowed+="$folder "
		while read -r used; do
			[[ $allowed == *" $used "* ]] || fail "lib/$folder includes from $used"
		done < <(grep -ohP '#include "\K\w+(?=/)' "$ROOT/lib/$folder"/*.[ch] | sort -u)
	done < <(grep -oP '^\| \x60\K[a-z]+(?=\x60 \|)' "$ROOT/docs/architecture.md")
	assert_equal "$(wc -w <<<"$allowed")" "$(find "$ROOT/lib" -mindepth 2 -name local.mk | wc -l)"
}

@test "the library neither prints nor exits" {
	run -0 nm -D --undefined-only "$BUILD/lib/.libs/libejournal.so"
	refute_output --regexp ' (_?exit|abort|printf|puts|perror|stdout|stderr|com_err|system|popen)@'
}

@test "the lines for CI fail when jfsck does, also in a shell without pipefail" {
	awk '/^```/ { file = $0 == "```sh" ? "example-" ++count : ""; next } file { print >file }' \
		"$ROOT"/README.md "$ROOT"/docs/recipes.md
	grep 'jfsck.* CI' "$ROOT/README.md" >line-of-readme
	mapfile -t examples < <(grep -l 'jfsck.*--json' line-of-readme example-* | xargs grep -L 'jdebug -w')
	assert_equal "${#examples[@]}" 3
	new_image 8M -t ext4
	edit 'mkdir d0' 'ssv state 2'
	for example in "${examples[@]}"; do
		cp img crashed.img
		run ! bash "$example"
	done
}
