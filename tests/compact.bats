# The compact log: what it costs, what crashes leave of it, who may touch it, and its history.
load helpers

# three_transactions: ./img with a live compact log of /a, /b and /c, the second one many blocks long.
three_transactions() {
	seq 9000 >numbers
	new_image 8M -t ext4 -b 1024 -O ^has_journal
	mkjfs img
	JOURNAL_AT=$(($(journal_offset 0) / 1024)) # in one piece
	change --compact --mode journal -- 'mkdir /a' dsync 'put numbers /b' dsync 'mkdir /c' dsync crash
	read -r _ SECOND THIRD < <(jdebug --json img log | jq .position | xargs)
	cp img crashed
}

# lose POSITION...: those blocks of the journal are zeroes.
lose() {
	for position; do
		dd if=/dev/zero of=img bs=1024 seek=$((JOURNAL_AT + position)) count=1 conv=notrunc status=none
	done
}

@test "300 small durable files take one flush each, and a fraction of the bytes" {
	head -c 2000 /dev/urandom >small
	seq -f $'put small /f%g\ndsync' 300 >script
	new_image 256M -t ext4 -b 4096
	cp img empty
	on_odd_disk jdebug -w -f script img
	read -r _ _ _ plain <counts
	for mode in ordered journal writeback optimistic; do
		cp empty img
		on_odd_disk jdebug -w --compact --mode $mode -f script img
		read -r _ _ flushes bytes <counts
		assert [ "$flushes" -le 305 ]
		assert [ "$bytes" -le $((plain / 5)) ]
		assert_consistent img
		cmp <(inside f300) small
	done
}

@test "on a mount, an fsync takes one flush too, and no crash state loses what it covered" {
	[[ -x $BUILD/jmount/jmount && -w /dev/fuse ]] || skip "there is no jmount, or no FUSE"
	new_image 16M -t ext4 -b 4096 -E "root_owner=$(id -u):$(id -g)"
	cp img after
	mkdir mounted
	"$BUILD/jmount/jmount" -o compact,record=trace,commit=600 after mounted 3>&-
	for number in {1..20}; do
		seq "$number" | dd of="mounted/$number" conv=fsync status=none || break
	done
	"$BUILD/jmount/jmount" -u mounted
	cmp <(inside 20 after) <(seq 20)
	run -0 --separate-stderr jdebug --json img crash-test trace --seed 1 --states 50
	assert_json '.[0] | .failed == 0 and .flushes >= 20 and .flushes <= 26'
}

@test "every crash state of a compact log is a prefix of the script, with all that was synced" {
	seed=0
	while read -r mode type size place; do
		rm -f log
		journal=() written=()
		junk_image 8M -t "$type" -b "$size" -N 512 -O ^has_journal
		[[ $place == internal ]] || journal=(-j log) written=(-j log.after)
		mkjfs "${journal[@]}" -s "${size}K" img
		[[ $place == internal ]] || cp log log.after
		random-script --seed $((++seed)) --steps 100 --mode "$mode" s
		cp img after
		jdebug -w --compact --mode "$mode" "${written[@]}" --record trace -f s/script after
		tree-digest s/final after
		run -0 --separate-stderr jdebug --json "${journal[@]}" img crash-test trace --seed 1 --states 40 --check 'tree-digest s/states'
		assert_json '.[0] | .failed == 0 and .states == 40'
	done <<-END
		ordered ext4 4096 internal
		ordered ext3 1024 external
		journal ext4 1024 internal
		optimistic ext4 2048 internal
	END
}

@test "the crash tester knows a compact log's commits and checkpoints, and misses each flush" {
	new_image 8M -t ext4 -b 4096
	cp img after
	printf '%s\n' 'mkdir /a' dsync 'mkdir /b' dsync | jdebug -w --compact --record trace after
	for flush in 1 2 3 4 5 6; do
		run -4 jdebug img crash-test trace --seed 1 --states 100 --drop-flush $flush --no-save
	done
	run -4 --separate-stderr jdebug --json img crash-test trace --seed 1 --states 100 --drop-flush all --depth 4 --no-save
	assert_json '.[0].causes | .early_checkpoint + .early_release > 0'
}

@test "recovery needs nothing of the home blocks that the log has, and can be cut short" {
	new_image 8M -t ext4 -b 4096
	table=$(debugfs -R 'imap <8>' img 2>/dev/null | grep -oP 'at block \K\d+')
	random-script --steps 40 --mode journal s
	{ grep -v checkpoint s/script && printf 'dsync\ncrash\n'; } | jdebug -w --compact --mode journal img
	survives_power_cuts 12 'jreplay {}' 'jfsck --no-fallback {} && e2fsck -fn {} && tree-digest s/final {}'

	# All but what leads to the journal.
	jdebug --json img log | jq -r '"show \(.tid)"' | jdebug --json -f - img | jq '.copies[].block' | sort -un >logged
	assert [ "$(wc -l <logged)" -gt 20 ]
	grep -vx -e 0 -e 1 -e "$table" logged | while read -r block; do
		poke img $((block * 4096 + 1024)) "$(printf '%1024s' torn)"
	done
	jfsck --no-fallback img
	tree-digest s/final img
	assert_consistent img
}

@test "Linux and e2fsck refuse a live compact log, and take the image after a close or a recovery" {
	need_linux
	new_image 8M -t ext4
	features=$(field 'Filesystem features')
	change --compact -- 'mkdir /closed'
	cp img closed
	change --compact -- 'mkdir /crashed' dsync crash
	cp img live
	run -8 e2fsck -fy live
	run ! tune2fs -L x live
	cp img recovered
	jfsck --no-fallback recovered
	# shellcheck disable=SC2016 # for the guest
	run -0 in-linux 'for disk in /dev/ubd?; do mount -t ext4 $disk /mnt 2>/dev/null && mkdir /mnt/linux && echo $(ls /mnt) && umount /mnt || echo refused; done' live closed recovered
	assert_output --regexp 'refused.*closed linux lost\+found.*closed crashed linux lost\+found'
	cmp live img
	for image in closed recovered; do
		assert_equal "$(field 'Filesystem features' $image)" "$features"
		assert_consistent $image
	done
}

@test "a break in a compact log is its end, unless a later transaction shows that it was durable" {
	three_transactions
	lose "$THIRD"
	run -0 jreplay --json img
	assert_json '.[0] | .verdict == "recovered" and .transactions == 2'

	cp crashed img
	lose "$SECOND" "$THIRD"
	run -0 jdebug --json img log
	assert_json 'map(.state) == ["committed", "incomplete"]'

	for position in "$SECOND" $((SECOND + 5)) $((THIRD - 1)); do
		cp crashed img
		lose "$position"
		assert_untouched 4 "transaction 3 is damaged: a block of it is missing .*block $position" jreplay img
		run -4 jdebug img verify
	done
	run -4 jreplay --salvage img
	assert_equal "$(listing img | cut -d' ' -f1 | xargs)" "/a /lost+found"

	cp crashed img
	lose 1 2 3 4 "$SECOND"
	run -0 jdebug --json img log
	assert_json 'map(.tid) == [2, 3, 4] and .[0].state == "damaged" and .[1].state == "damaged"'
}

@test "what an earlier filesystem with the same UUID left in the ring is no part of a compact log" {
	format=(mke2fs -qF -t ext4 -b 4096 -U 11111111-2222-3333-4444-555555555555 -E 'nodiscard,lazy_journal_init=1' img)
	for first in 'mkdir /new' 'chmod 700 /'; do
		new_image 16M -t ext2
		"${format[@]}"
		seq -f $'mkdir /old%g\ndsync' 20 | SOURCE_DATE_EPOCH=1600000000 jdebug -w --compact img
		"${format[@]}"
		change --compact -- "$first" dsync crash
		assert [ "$(grep -ao EJC1 img | wc -l)" -gt 10 ]
		run -0 jreplay --json img
		assert_json '.[0] | .verdict == "recovered" and .transactions == 1'
	done
}

@test "a compact transaction whose data did not arrive is not replayed" {
	echo precious-contents >file
	new_image 8M -t ext4
	change --compact -- 'mkdir /a' dsync 'put file /b' dsync crash
	poke img "$(grep -aobm1 precious-contents img | cut -d: -f1)" '????'
	run -0 jreplay --json img
	assert_json '.[0] | .verdict == "recovered" and .transactions == 1'
	assert_consistent img
}

@test "a compact log tells the same history as whole blocks do, live and old" {
	export SOURCE_DATE_EPOCH=1700000000
	new_image 32M -t ext4 -b 1024 -J size=8
	random-script --steps 80 --mode optimistic --largest 9000 s
	{ grep -v checkpoint s/script && seq -f $'chmod %g /\ndsync' 700 707 && echo crash; } >script
	cp img compact
	jdebug -w --mode optimistic -f script img
	jdebug -w --mode optimistic --compact -f script compact
	for state in live old; do
		for image in img compact; do
			printf '%s\n' 'timeline --all' deleted 'ls -lR / --at 9' 'block 2 --tid 9 --raw' | jdebug -f - $image >$image.$state
			jdebug --json $image show 9 | jq -c '.copies[] | [.block, .what, .changes]' >>$image.$state
			jfsck $image
		done
		assert [ "$(grep -ac delete compact.$state)" -gt 3 ]
		cmp img.$state compact.$state
	done
}

@test "old deltas whose base the ring has overwritten are no damage, and not believed" {
	new_image 8M -t ext4 -b 1024 -J size=1
	seq -f $'symlink /%g t\ndsync' 1100 | jdebug -w --compact img
	run -0 jdebug --json img log --all
	assert_json 'length > 500 and all(.state == "old" and .reason == null) and .[0].partial and .[-1].partial == null'
	run -0 jdebug img show "$(jq .tid <<<"${lines[0]}")"
	assert_output --partial "whose base is overwritten"
	run -0 --separate-stderr jdebug img ls / --at 1091
	assert_equal "${#lines[@]}" 1091
}

# It holds /kept/numbers, a checkpoint, and then the making and removal of /gone.
@test "a stored log of version 1 is read and recovered, and another version is refused" {
	unpack crashed "$IMAGES/compact-1"
	run -0 jdebug --json img log --all
	assert_json 'map(.state) == ["old", "committed", "committed", "committed"] and all(.format == "compact")'
	run -0 jdebug --json img show 5
	assert_json '.[0] | (.revokes | length) > 0 and any(.copies[]; .delta and .bytes < 20)'
	run -0 jdebug img verify
	cmp <(jdebug img cat /gone --at 4) <(seq 700)
	jdebug img undelete --all /gone restored || [[ $? == 4 ]]
	cmp restored <(seq 700)
	cp img crashed
	jfsck --no-fallback img
	assert_consistent img
	assert_files img "$IMAGES/compact-1/crashed.files"

	super=$(journal_offset 0)
	cp crashed img
	poke img $((super + 0xFB)) '\x02'
	assert_untouched 8 "compact log has the unknown version 2" jreplay img
}
