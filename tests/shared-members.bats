# Members of a shared journal that are missing, wrong or damaged, and the last resort.
load helpers
load shared

MARK=$((1024 + 0x2E0))

@test "a member that is missing or another one is refused by name" {
	crashed
	mke2fs -qF -t ext2 -b 1024 other 8M
	for tool in jreplay 'jfsck -fy' 'jdebug -w -R dsync'; do
		# shellcheck disable=SC2086 # a command
		{
			refused "UUID $BOOT_UUID" $tool --with /var=var img
			refused "UUID $FIRST_UUID" $tool --with /var=var boot
			refused "UUID $BOOT_UUID, and other is another one" $tool --with /boot=other --with /var=var img
		}
	done
	refused 'shares a journal' mkjfs boot
	refused 'shares a journal' mkjfs --remove img
}

@test "an older copy of any member is refused, from before the sharing or during it" {
	three
	mkdir before during now
	cp img boot var before
	mkfifo script said
	jdebug -w "${WITH[@]}" img <script >said 3>&- &
	exec 7>script 8<said
	printf '%s\n' 'put numbers /n' 'put numbers /boot/n' dsync pwd >&7
	read -r _ <&8
	cp img boot var during
	printf '%s\n' 'mkdir /boot/d' checkpoint 'mkdir /boot/e' dsync crash >&7
	wait $!
	cp img boot var now

	cp before/boot .
	refused "boot, with the UUID $BOOT_UUID, has no part in this journal" jfsck -y --with boot --with var img
	cp during/boot .
	refused "boot, with the UUID $BOOT_UUID, is an older copy" jfsck -y --with boot --with var img
	cp now/boot during/img .
	refused "img, with the UUID $FIRST_UUID, is an older copy" jfsck -y --with boot --with var img
	cp before/img .
	refused "img, with the UUID $FIRST_UUID, has no part in this journal" jfsck -y --with img --with var boot

	# Left behind by a recovery of its twin.
	cp now/* .
	jfsck --with boot --with var img
	assert_whole img boot
	cp now/boot .
	refused "was already recovered" jfsck -y --with img --with var boot
}

@test "the last resort keeps all of the others, and sets a member without its journal free" {
	crashed --compact
	mkdir kept && cp img boot var kept
	run -0 jfsck -y --no-fallback --with var --without "$BOOT_UUID" img
	assert_output --partial "given up are lost"
	assert_whole img var

	cp kept/* .
	assert_untouched 4 'given up' jreplay --without all boot
	run jfsck -y --without "$FIRST_UUID" boot
	assert [ "$status" -le 1 ]
	assert_output --partial "given up"
	assert_consistent boot
	cmp var kept/var
}

@test "a cut in the close does not let an older copy stand in" {
	three
	cp boot older
	change "${WITH[@]}" -- begin 'put numbers /n' 'put numbers /boot/n' 'put numbers /var/n' end dsync crash
	mkdir start && cp img boot var start
	for moment in '! has_feature img 4' '! has_feature boot 0x02000000'; do
		cut_when "$moment" jreplay --with boot --with var img
		mv boot right && cp older boot
		refused "boot, with the UUID $BOOT_UUID, has no part" jfsck --with boot --with var img
		mv right boot
		jfsck --no-fallback --with boot --with var img
		assert_whole img boot var
		cmp -i $MARK:0 -n 284 boot /dev/zero
	done
}

@test "only what is really gone is given up, and only with -y" {
	crashed
	mke2fs -qF -t ext2 other 8M
	refused "img, .* is here" jfsck -y --without "$FIRST_UUID" --with img --with var boot
	refused "boot, .* is here" jfsck -y --without "$BOOT_UUID" --with boot --with var img
	refused "img, .* is here" jreplay -y --without "$FIRST_UUID" img
	refused 'typo: .*nothing is given up' jfsck -y --without all --with typo --with var img
	refused 'other is another one.*nothing is given up' jfsck -y --without all --with other --with var img
	refused 'shares no journal with the UUID' jfsck -y --without "$(field 'Filesystem UUID' other)" --with boot --with var img
	before=$(digest img boot var)
	run -16 jfsck -y --without all img boot
	run -4 jfsck --without all boot
	assert_output --partial "jfsck -y"
	for tool in jfsck jreplay; do
		assert_untouched 4 'would be lost; -y' $tool --without all img
	done
	run -8 jfsck img boot var
	assert_output --partial "with --with, not as a further IMAGE"
	assert_equal "$(digest img boot var)" "$before"
}

@test "an older copy on the same disk is named by its partition, and can be given up" {
	on_disk
	uuid=$(jdebug --json 'img?partition=3' info | jq -r .uuid)
	assert_untouched 8 'partition=3, .* is here' jfsck -y --without "$uuid" 'img?partition=1'
	dd if=before of=img bs=1M skip=17 seek=17 conv=notrunc status=none
	assert_untouched 8 'img\?partition=3, with the UUID' jfsck -y 'img?partition=1'
	jfsck -y --no-fallback --without "$uuid" img
	assert_whole 'img?offset=1048576'
}

@test "a damaged mark is taken from another member, and nothing is lost" {
	crashed
	mkdir kept && cp img boot var kept
	# The session, and a generation.
	for damage in "img $((MARK + 10))" "img $((MARK + 80))" "boot $((MARK + 10))" "boot $((MARK + 80))"; do
		cp kept/* .
		# shellcheck disable=SC2086 # two words
		flip $damage
		refused 'damaged.*--without all' jfsck -y --with boot --with var img
		jfsck -y --exit-zero --without all --with boot --with var img
		assert_whole img boot var
	done
}

@test "a first member whose mark is wiped keeps its own changes, and sets the others free" {
	for format in --async-commit --compact; do
		crashed $format
		dd if=/dev/zero of=img bs=1 seek=$MARK count=284 conv=notrunc status=none
		poke img $((1024 + 0x63)) '\0'
		refused 'damaged.*--without all' jfsck -y --with boot --with var img
		jfsck -y --exit-zero --without all --with boot --with var img
		assert_whole img
		assert_consistent boot
		assert_consistent var
	done
}

@test "a backup superblock does not lead a shared log into the next partition" {
	on_disk
	cp img crashed
	run -12 e2fsck -y -b 8193 'img?offset=1048576'
	assert_output --partial "unknown incompatible feature"
	cmp img crashed
	poke img $((1048576 + 1024 + 40)) '\0\0\0\0'
	cp img damaged
	run -8 jfsck -y img
	assert_output --partial "it shares a journal; run jfsck -y --without all"
	run -8 jfsck -y --without all 'img?partition=3'
	run -8 jfsck -y --without all --with typo 'img?partition=1'
	run -8 jfsck -y --without all --with 'img?partition=2' 'img?partition=1'
	cmp img damaged
	jfsck -y --exit-zero --without all -z undo img
	assert_whole 'img?offset='{1048576,17825792}
	cmp -i 13M -n 4M img crashed
	e2undo undo img
	cmp img damaged

	cp crashed img
	flip img $((1048576 + MARK + 10))
	jfsck -y --exit-zero --without all img
	assert_whole 'img?offset='{1048576,17825792}
}
