/* share_device.c - the device that joins the members' blocks. A missing member's are zeroes. */
#include "base/bytes.h"
#include "journal/share.h"

enum { PADDED_BYTES = 256 * EJ_KIB };

/* Cuts a range into the pieces that lie in one member. */
struct piece {
	uint64_t at, end; /* of this piece, and of the range */
	uint64_t length;
	uint32_t index;
	struct ej_member *member;
	uint64_t own_offset, own_length; /* without any padding */
};

static bool next_piece(struct ej_share *share, struct piece *piece)
{
	piece->at += piece->length;
	for (; piece->at < piece->end && piece->index < share->mark.count; piece->index++) {
		const struct ej_window *window = &share->members[piece->index].window;
		const uint64_t size = window->log_block_size;
		const uint64_t end = ej_window_at(window, window->block_count) * size;
		const uint64_t ratio = ej_div_up(size, window->block_size);

		if (piece->at >= end)
			continue;
		piece->member = &share->members[piece->index];
		piece->length = ej_min(piece->end, end) - piece->at;
		if (ratio > 1)
			piece->length = ej_min(piece->length, PADDED_BYTES);
		piece->own_offset = (piece->at - window->base * size) / ratio;
		piece->own_length = piece->length / ratio;
		return true;
	}
	return false;
}

static uint64_t blocks_in(const struct piece *piece)
{
	return piece->length / piece->member->window.log_block_size;
}

static errcode_t check_whole_blocks(const struct piece *piece)
{
	const struct ej_window *window = &piece->member->window;

	return ej_window_pads(window) && (piece->at | piece->length) % window->log_block_size
		       ? ej_fail(EINVAL, "a member's blocks can only be taken whole")
		       : 0;
}

static bool has_super(const struct piece *piece)
{
	return piece->own_offset <= SUPERBLOCK_OFFSET &&
	       piece->own_offset + piece->own_length >= SUPERBLOCK_OFFSET + SUPERBLOCK_SIZE;
}

static void stamp(const struct ej_share *share, const struct piece *piece, bool with_mark,
		  uint8_t *data)
{
	uint8_t *place = data + (SUPERBLOCK_OFFSET - piece->own_offset);
	struct ext2_super_block super;

	memcpy(&super, place, sizeof(super));
	ej_share_stamp(share, piece->index, with_mark, &super);
	memcpy(place, &super, sizeof(super));
}

static errcode_t read_own(struct ej_share *share, const struct piece *piece, uint8_t *data)
{
	const struct ej_dev *dev = piece->member->dev;

	if (!has_super(piece))
		return ej_dev_read(dev, piece->own_offset, data, piece->own_length);
	pthread_mutex_lock(&share->lock);
	const errcode_t err = ej_dev_read(dev, piece->own_offset, data, piece->own_length);
	if (!err)
		stamp(share, piece, false, data);
	pthread_mutex_unlock(&share->lock);
	return err;
}

static errcode_t joined_read(const struct ej_dev *dev, uint64_t offset, void *data, size_t length)
{
	for (struct piece piece = { .at = offset, .end = offset + length };
	     next_piece(dev->state, &piece);) {
		uint8_t *into = (uint8_t *)data + (piece.at - offset);

		if (!piece.member->dev) {
			memset(into, 0, piece.length);
			continue;
		}
		EJ_TRY(check_whole_blocks(&piece));
		EJ_TRY(read_own(dev->state, &piece, into));
		if (ej_window_pads(&piece.member->window))
			ej_window_pad(&piece.member->window, into, blocks_in(&piece));
	}
	return 0;
}

/* Changes `data`. */
static errcode_t write_own(struct ej_share *share, const struct piece *piece, uint8_t *data)
{
	struct ej_dev *dev = piece->member->dev;

	if (ej_window_pads(&piece->member->window))
		ej_window_unpad(&piece->member->window, data, blocks_in(piece));
	if (!has_super(piece))
		return ej_dev_write(dev, piece->own_offset, data, piece->own_length);
	pthread_mutex_lock(&share->lock);
	stamp(share, piece, piece->member->is_marked, data);
	const errcode_t err = ej_dev_write(dev, piece->own_offset, data, piece->own_length);
	pthread_mutex_unlock(&share->lock);
	return err;
}

static bool is_as_it_is(const struct piece *piece)
{
	return !has_super(piece) && !ej_window_pads(&piece->member->window);
}

static errcode_t write_piece(struct ej_share *share, const struct piece *piece, const uint8_t *data)
{
	EJ_TRY(check_whole_blocks(piece));
	if (is_as_it_is(piece))
		return ej_dev_write(piece->member->dev, piece->own_offset, data, piece->length);

	uint8_t *copy = malloc(piece->length);
	const errcode_t err =
		copy ? write_own(share, piece, memcpy(copy, data, piece->length)) : ENOMEM;
	free(copy);
	return err;
}

static errcode_t write_part(struct ej_share *share, uint64_t offset, struct iovec part)
{
	for (struct piece piece = { .at = offset, .end = offset + part.iov_len };
	     next_piece(share, &piece);) {
		if (!piece.member->dev)
			continue;
		EJ_TRY(write_piece(share, &piece, (uint8_t *)part.iov_base + (piece.at - offset)));
		atomic_store(&piece.member->is_dirty, true);
	}
	return 0;
}

static errcode_t joined_write(const struct ej_dev *dev, uint64_t offset, struct iovec *parts,
			      size_t count)
{
	struct piece piece = { .at = offset, .end = offset };

	EJ_TRY(ej_share_begin(dev->state));
	for (size_t i = 0; i < count; i++)
		piece.end += parts[i].iov_len;
	if (next_piece(dev->state, &piece) && piece.at + piece.length == piece.end &&
	    piece.member->dev && is_as_it_is(&piece)) {
		EJ_TRY(ej_dev_writev(piece.member->dev, piece.own_offset, parts, count));
		atomic_store(&piece.member->is_dirty, true);
		return 0;
	}
	for (size_t i = 0; i < count; offset += parts[i++].iov_len)
		EJ_TRY(write_part(dev->state, offset, parts[i]));
	return 0;
}

/* Only the journal is ever zeroed, and that lies in the first member. */
static errcode_t joined_zero(const struct ej_dev *dev, uint64_t offset, uint64_t length)
{
	EJ_TRY(ej_share_begin(dev->state));
	return ej_dev_zero(dev->below, offset, length);
}

static errcode_t joined_flush(const struct ej_dev *dev)
{
	return ej_share_flush(dev->state);
}

static errcode_t joined_advise(const struct ej_dev *dev, enum ej_advice advice, uint64_t offset,
			       uint64_t length)
{
	for (struct piece piece = { .at = offset, .end = offset + length };
	     next_piece(dev->state, &piece);)
		if (piece.member->dev)
			EJ_TRY(ej_dev_advise(piece.member->dev, advice, piece.own_offset,
					     piece.own_length));
	return 0;
}

static errcode_t joined_find_hole(const struct ej_dev *dev, uint64_t offset,
				  struct ej_data_or_hole *found)
{
	(void)dev, (void)offset, (void)found;
	return 0;
}

errcode_t ej_share_join_devices(struct ej_share *share)
{
	static const struct ej_dev_ops ops = { .read = joined_read,
					       .write = joined_write,
					       .zero = joined_zero,
					       .flush = joined_flush,
					       .advise = joined_advise,
					       .find_hole = joined_find_hole };
	struct ej_image *first = share->members[0].image;

	EJ_TRY(ej_dev_new(first->dev, &ops, share, &share->joined));
	share->joined->below = ej_dev_share(first->dev);
	share->joined->disk = ej_dev_disk(first->dev);
	share->joined->size = ej_share_blocks(&share->mark) * first->block_size;
	share->joined->fd = -1;
	first->dev = share->joined;
	if (first->journal)
		first->journal->is_shared = true;
	if (first->journal && !first->journal->external)
		first->journal->dev = share->joined;
	ej_share_stamp(share, 0, false, &first->super);
	return 0;
}
