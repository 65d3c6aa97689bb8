/*
 * engine.h - the engine's inside.
 *
 * A transaction is running, then queued, then written, then durable; its blocks stay in memory
 * until a checkpoint. Handles work on the running one. All that follows is the log writer's, a
 * thread which alone touches the journal.
 *
 * Invariant: a logged block reaches its home only once its transaction is durable, and log space is
 * reused only once the tail has durably passed it.
 */
#ifndef EJ_ENGINE_ENGINE_H
#define EJ_ENGINE_ENGINE_H

#include <pthread.h>
#include <stdatomic.h>

#include "base/map.h"
#include "device/recorder.h"
#include "engine/home.h"
#include "journal/log_format.h"
#include "journal/mmp.h"

/* How much may be running, queued, undurable or left to checkpoint, each, before that is acted on.
 */
#define EJ_ENGINE_MEMORY_STEP (UINT64_C(16) << 20)

enum ej_buffer_kind {
	EJ_BUFFER_COPY,	 /* contents for the log */
	EJ_BUFFER_FREED, /* earlier versions are void */
	EJ_BUFFER_SUM,	 /* new data at home, whose checksum is logged */
};

/* What one transaction does to one block. Constant once that has closed: hence copy on write. */
struct ej_buffer {
	uint64_t block;
	uint64_t serial; /* of its transaction */
	enum ej_buffer_kind kind;
	bool dirty;
	bool was_freed;	   /* in this transaction */
	bool shadows;	   /* an earlier transaction's buffer */
	bool needs_revoke; /* when freed: an earlier transaction has it in the log */
	uint32_t sum;
	uint8_t *data;
};

struct ej_transaction {
	uint64_t serial; /* from 1; the tid follows from it */
	EJ_ARRAY(struct ej_buffer *) buffers;
	uint64_t reserved; /* its copies, and the open handles' credits */
	uint64_t sums;
	uint64_t opened_ms;
	bool closing;
	bool has_data;		/* that went straight home */
	bool has_unsummed_data; /* some of that has no checksum in the log */
	struct ej_transaction *next;
};

struct ej_transactions {
	struct ej_transaction *first, *last;
	uint64_t blocks;
};

struct ej_handle {
	struct ej_engine *engine;
	uint32_t credits;
	pthread_t thread;
	struct ej_handle *next;
};

/* The log writer's own. */
struct ej_ring {
	uint32_t size; /* without the fast-commit area */
	uint32_t head;
	uint32_t used;
	uint64_t written_serial;
	uint64_t last_seconds;
	struct ej_transactions undurable;
	uint64_t undurable_since_ms;
	bool has_unflushed_data;
	struct ej_map to_checkpoint; /* block -> its last durable buffer */
	uint64_t copies_to_checkpoint;
	struct ej_logged_versions versions;
};

struct ej_engine {
	struct ej_image *image;
	struct ej_journal *journal;
	struct ej_recorder *recorder;
	char *points[EJ_MAX_MEMBERS]; /* where an editor has those that share the journal */
	enum ej_mode mode;
	const struct ej_log_format *format;
	bool sums_data;	   /* the log lists checksums of the data that goes straight home */
	bool flushes_late; /* a transaction ends only at an osync, and is flushed in the background
			    */
	bool reproducible; /* no timers, and nothing goes on behind the caller's back */
	atomic_bool has_editor;
	atomic_bool has_stray_data; /* in free blocks, from an operation that was given up */
	bool found_abort;	    /* of an earlier user, at opening */
	uint32_t block_size;
	uint64_t block_count, mmp_block;
	uint32_t max_credits;
	uint32_t close_at; /* reserved blocks */
	uint32_t tid_base;
	pthread_t writer;
	struct ej_ring ring;
	struct ej_home home;

	pthread_mutex_t lock; /* over all below */
	pthread_cond_t work, progress;
	uint32_t interval_ms;
	struct ej_map latest; /* block -> its newest buffer */
	struct ej_handle *handles;
	struct ej_transaction *running; /* may be NULL */
	uint64_t fresh_data_bytes;	/* gone straight home since the last one closed */
	struct ej_transactions queue;
	uint64_t closed_serial, durable_serial, wanted_serial;
	uint64_t checkpoints_wanted, checkpoints_done;
	bool is_announced; /* the journal durably shows that it has had this writer */
	bool writer_is_idle, paused, stopping;
	errcode_t error; /* once set, nothing more is written */
	char error_message[EJ_MESSAGE_MAX];
};

/* Ends as a power cut would, once what was closed is in the log. Frees the engine. */
errcode_t ej_engine_crash(struct ej_engine *engine);

/* Whether a block may be written at all: it is in the filesystem, and not in the journal. */
errcode_t ej_engine_check_range(const struct ej_engine *engine, uint64_t block, uint64_t count);
/* How many of these blocks, from the first, may bypass the log: it has nothing to say of them. */
uint64_t ej_engine_unlogged(struct ej_engine *engine, uint64_t block, uint64_t count);
/* Writes such blocks straight home. A handle must then depend on them. */
errcode_t ej_engine_write_home(struct ej_engine *engine, uint64_t block, uint64_t count,
			       const uint8_t *data);
/* `sums` are those of all that data if the engine sums it, or NULL if there is too much. */
errcode_t ej_handle_depend_on_data(struct ej_handle *handle, const struct ej_data_sum *sums,
				   size_t count);
/* Puts whole new contents into the log. */
errcode_t ej_handle_put_block(struct ej_handle *handle, uint64_t block, const uint8_t *data);
/* Revokes what the log has of these blocks.
 * Not reusing them too early is then the caller's task. */
errcode_t ej_handle_forget(struct ej_handle *handle, struct ej_run blocks);
uint64_t ej_handle_serial(const struct ej_handle *handle);
uint64_t ej_engine_durable_serial(struct ej_engine *engine);
/* Waits until that transaction is durable, closing it if it is still running. */
errcode_t ej_engine_await(struct ej_engine *engine, uint64_t serial);
/* Lets the log writer finish its work, and holds its timer, so that the journal can be read. */
void ej_engine_pause(struct ej_engine *engine, bool paused);
/* Why it has stopped writing, or 0. */
errcode_t ej_engine_check(struct ej_engine *engine);
/* Stops all writing for good; returns `err`. */
errcode_t ej_engine_abort(struct ej_engine *engine, errcode_t err);
/* At most this many data checksums go into one transaction. */
enum { EJ_MAX_SUMS = 32768 };

/* For this folder, with the lock held. */
errcode_t ej_engine_failure(const struct ej_engine *engine);
void ej_engine_close_running(struct ej_engine *engine);
void ej_engine_keep_in_step(struct ej_engine *engine);
/* Comes before data goes home, where it may overwrite a deleted file without any other trace. */
errcode_t ej_engine_announce(struct ej_engine *engine);
bool ej_thread_has_handle(const struct ej_engine *engine);
void ej_engine_drop_buffer(struct ej_engine *engine, struct ej_buffer *buffer);
void ej_transactions_push(struct ej_transactions *list, struct ej_transaction *txn);
struct ej_transaction *ej_transactions_pop(struct ej_transactions *list);
void ej_transaction_free(struct ej_engine *engine, struct ej_transaction *txn);

/* The log writer, and its steps, which run without the lock. */
void *ej_log_writer(void *engine_context);
/* Takes the transaction over. */
errcode_t ej_ring_commit(struct ej_engine *engine, struct ej_transaction *txn);
errcode_t ej_ring_make_durable(struct ej_engine *engine);
errcode_t ej_ring_checkpoint(struct ej_engine *engine);
errcode_t ej_ring_shut(struct ej_engine *engine);
void ej_ring_record_abort(struct ej_engine *engine, errcode_t err);

#endif
