# jreplay: every variant of the log, and the end of a log against damage in it.
# shellcheck disable=SC2154 # bats sets stderr
load helpers

VARIANTS=("--checksum 0" "--checksum 0 --wide" "--checksum 1" "--checksum 1 --wide --async-commit"
	"--checksum 2" "--checksum 2 --wide" "--checksum 3" "--checksum 3 --wide --async-commit")

# A log that wraps, in blocks and in numbers, with revokes, an escape and a torn end. Gives "cm.e".
forge_variant() {
	local options
	read -ra options <<<"$1"
	forge-log "${options[@]}" --start 1019 --tid 4294967294 img "$A=a,$B=magic,$C=b,$D=b" \
		"$A=c,-$D" "$C=d,-$C" "$D=e" "$A=x,nocommit"
}

# ends_after EXPECTED FORGE_ARGUMENT...: the log ends cleanly, leaving these letters.
ends_after() {
	cp clean img
	forge-log "${@:2}"
	run -0 jreplay img
	assert_equal "$(letters)" "$1"
}

# is_damage PATTERN FORGE_ARGUMENT...
is_damage() {
	cp clean img
	forge-log "${@:2}"
	assert_untouched 4 "$1" jreplay img
}

@test "every crash without orphans or fast commits replays as in Linux" {
	for name in $(names 'plain-*') $(names 'external-*'); do
		recovers "$IMAGES" "$name" jreplay
	done
}

@test "every variant of the log replays, and its numbers are never used again" {
	for variant in "${VARIANTS[@]}"; do
		with_dots
		forge_variant "$variant"
		run -0 jreplay --json img
		assert_json '.[0] | .verdict == "recovered" and .transactions == 4 and .fallback == false'
		assert_equal "$(letters)" cm.e
		assert_equal "$(od -An -tx1 -N4 -j $((B * 1024)) img)" " c0 3b 39 98"
		assert_equal "$(journal_sequence) $(field 'Journal start')" "3 0"
		assert_consistent img
	done
}

@test "Linux replays those variants in the same way" {
	need_linux
	for index in "${!VARIANTS[@]}"; do
		with_dots
		forge_variant "${VARIANTS[index]}"
		mv img "$index.img"
	done
	# shellcheck disable=SC2016 # for the guest
	in-linux 'for disk in /dev/ubd?; do mount -t ext4 $disk /mnt; umount /mnt; done' ./?.img
	for image in ./?.img; do
		assert_equal "$(letters "$image")" cm.e
	done
}

@test "a torn or stale transaction is the end of the log, not damage" {
	with_dots
	cp img clean
	ends_after a... img "$A=a" "$B=b,baddescriptor,nocommit"
	ends_after a... img "$A=a" "$B=b,baddata,nocommit"
	ends_after a... img "$A=a" "$B=b,baddescriptor,stale"
	ends_after a... img "$A=a" "$B=b,-$C,badrevoke,stale"
	ends_after a... img "$A=a" "$B=b,badcommit,stale"
	ends_after a... img "$A=a" "-$A,nocommit"
	ends_after a... --async-commit img "$A=a" "$B=b,badcommit" "$C=c"
	ends_after a... --async-commit --checksum 1 img "$A=a" "$B=b,baddata"
	ends_after ab.. img "$A=a" "$B=b,stale"
	ends_after ab.. img "$A=a" "$B=b,partialcommit"
}

@test "damage gives status 4, the transaction and the block, and an untouched image" {
	with_dots
	cp img clean
	is_damage "transaction 11 .*block $B fails.*journal block 5" img "$A=a" "$B=b,baddata" "$C=c"
	is_damage "transaction 10 .*block $A fails" img "$A=a,baddata" "$A=b"
	is_damage "transaction 10 .*block $A fails" --checksum 2 img "$A=a,baddata" "-$A"
	is_damage "transaction 11 .*block $B fails" --async-commit img "$A=a" "$B=b,baddata"
	is_damage "transaction 11 .*descriptor.*journal block 4" img "$A=a" "$B=b,baddescriptor"
	is_damage "transaction 11 .*revoke block fails" img "$A=a" "-$B,badrevoke"
	is_damage "transaction 11 .*more than it can hold" --checksum 0 img "$A=a" "-$B,revokecount"
	is_damage "transaction 11 .*commit block" img "$A=a" "$B=b,badcommit"
	is_damage "transaction 10 .*commit block" img "$A=a,badcommit,stale"
	is_damage "transaction 0 .*commit block" --tid 0 img "$A=a,badcommit"
	is_damage "transaction 10 .*commit block" img "$A=a,partialcommit" "$B=b"
	is_damage "transaction 11 " --checksum 1 img "$A=a" "$B=b,baddata"
	is_damage "transaction 10 " --checksum 1 --async-commit img "$A=a,baddata" "$B=b"
}

@test "a log that would write outside the filesystem, over the journal or a junk superblock is damage" {
	with_dots
	truncate -s 16M img
	cp img clean
	is_damage "block 8192 belongs outside" img "$A=a" "8192=b"
	is_damage "block 4294967297 belongs outside" --wide img "4294967297=b"
	is_damage "would overwrite the journal" img "$(($(journal_offset 7) / 1024))=b"
	is_damage "not a possible superblock" img "1=b"
}

@test "a crash while Linux grows the filesystem is no damage, and nothing is written past the end" {
	with_dots -O fast_commit -J size=1,fast_commit_size=256
	truncate -s 400M img
	cp img clean
	{ printf '\377\377\007' && head -c 1021 /dev/zero; } >bitmap
	dd if=img of=descriptors bs=1K skip=2 count=1 status=none
	forge-log --fast file:7:0:1:0 img "$A=a,8194=@descriptors,8300=@bitmap" "$B=b"
	run -0 jdebug img timeline --all
	run -0 jfsck --no-fallback img
	assert_equal "$(letters)" ab..
	assert_consistent img
	cmp -i 8M img clean
	is_damage "block 300000 belongs outside" img "300000=@bitmap"
}

@test "a bad journal superblock is damage, and --salvage can still replay its log" {
	with_dots
	forge-log img "$A=a"
	poke img $(($(journal_offset 0) + 900)) x
	assert_untouched 4 "journal superblock fails its checksum" jreplay img
	run -4 jreplay --salvage img
	assert_equal "$(letters)" a...
	poke img "$(journal_offset 0)" xxxx
	assert_untouched 4 "journal superblock is destroyed" jreplay img
}

@test "transactions stranded behind a lost block are warned of, and can never run" {
	with_dots
	forge-log img "$A=a" "$B=b,lost" "$C=c" "$D=d"
	run -0 jreplay img
	assert_output --partial "breaks off in transaction 11"
	assert_equal "$(letters) $(journal_sequence)" "a... 14"
}

@test "--salvage replays what precedes the damage, and marks the filesystem" {
	with_dots
	forge-log img "$A=a" "$B=b,baddata" "$C=c"
	run -4 --separate-stderr jreplay --salvage --json img
	assert_json '.[0] | .verdict == "damaged" and .transactions == 1 and .dropped_transactions == 2'
	assert_equal "$(letters) $(journal_sequence)" "a... 14"
	assert_equal "$(field 'Filesystem state')" "clean with errors"
	run -1 jfsck -y img
	assert_consistent img
}

@test "--to stops early, says so and marks the filesystem, unless nothing is left out" {
	with_dots
	forge-log img "$A=a" "$B=b" "$C=c,-$A" "$D=d,nocommit"
	assert_untouched 8 "no transaction 9: the log has 10 to 13" jreplay --to 9 img
	assert_untouched 8 "13 was never committed" jreplay --to 13 img
	run -0 jreplay --to 12 -o whole img
	assert_equal "$(letters whole) $(field 'Filesystem state' whole)" ".bc. clean"
	run -4 jreplay --to 11 img
	assert_output --partial "may already be partly at home"
	assert_equal "$(letters) $(field 'Filesystem state')" "ab.. clean with errors"
}

@test "a log without needs_recovery waits for -y" {
	with_dots
	forge-log img "$A=a"
	edit 'feature -needs_recovery'
	assert_untouched 4 "needs_recovery is clear" jreplay img
	assert_untouched 4 "needs_recovery is clear" jfsck img
	cp img other
	run -0 jreplay -y img
	run -0 jfsck -y other
	assert_equal "$(letters)$(letters other)" a...a...
}

@test "the error record at home survives a logged superblock" {
	with_dots
	dd if=img of=super bs=1024 skip=1 count=1 status=none
	edit 'ssv error_count 7' 'ssv state 3'
	forge-log img "1=@super,$A=a"
	run -4 jreplay img
	assert_equal "$(letters) $(field 'FS Error count') $(field 'Filesystem state')" "a... 7 clean with errors"
}

@test "-n reports, and -o recovers a sparse copy, of a read-only image" {
	unpack plain-ext4-4k
	chmod a-w img
	before=$(digest img)
	run -4 jreplay -n --json img
	assert_json '.[0] | .verdict == "needs_recovery" and .transactions == 24'
	run -0 jreplay -o copy img
	assert_equal "$(digest img)" "$before"
	assert_files copy "$IMAGES/plain-ext4-4k.files"
	assert [ "$(du -k copy | cut -f1)" -lt 16000 ]
	assert_untouched 8 "copy exists" jreplay -o copy img
	assert_untouched 8 "img exists" jreplay -o img img
}

@test "-o copies an external journal too, and leaves no file after damage" {
	unpack external-4k
	before=$(digest img journal)
	run -0 jreplay -j journal -o copy img
	assert_output --partial "its journal is copy.journal"
	assert_equal "$(digest img journal)" "$before"
	assert_consistent -j copy.journal copy
	with_dots
	forge-log img "$A=a,baddata"
	run -4 jreplay -o bad img
	assert_equal "$(echo bad*)" 'bad*'
}

@test "no power cut during a replay leaves a bad state" {
	for name in plain-log-wraps plain-ext3-4k; do
		unpack "$name"
		cp "$IMAGES/$name.files" expected
		survives_power_cuts 12 'jreplay {}' "jfsck --no-fallback {} && $INTACT"
	done
}

@test "SOURCE_DATE_EPOCH makes a recovery reproducible" {
	export SOURCE_DATE_EPOCH=1900000000
	unpack orphan-quota
	jreplay -o first img
	sleep 1
	jreplay -o second img
	cmp first second
}
