// The machine that ptx.py's translation runs on. Every thread is a coroutine, and runs until it has
// to wait for others. So a thread that reads what another wrote, without a barrier between, fails.
#include <math.h>
#include <setjmp.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

typedef uint8_t u8, b8;
typedef uint16_t u16, b16;
typedef uint32_t u32, b32, pred;
typedef uint64_t u64, b64;
typedef int8_t s8;
typedef int16_t s16;
typedef int32_t s32;
typedef int64_t s64;
typedef _Float16 f16;
typedef float f32;
typedef double f64;

// A register is 64 bits, of which a type uses the lowest.
#define FLOAT_BITS(F, U)                                                        \
  static inline F as_##F(u64 x) { union { U u; F f; } v = {(U)x}; return v.f; } \
  static inline u64 of_##F(F x) { union { F f; U u; } v = {x}; return v.u; }
FLOAT_BITS(f16, u16) FLOAT_BITS(f32, u32) FLOAT_BITS(f64, u64)

enum { kPrograms = 3, kMostThreads = 256, kStack = 1 << 17, kShared = 1 << 18 };

typedef struct { int waiting, round; } Barrier;
typedef struct { Barrier barrier; u64 posted[2][32][8]; } Warp;
typedef struct { int id; Barrier barrier; Warp warps[kMostThreads / 32]; char shared[kShared]; } Program;
typedef struct { int id, is_done; Program* program; jmp_buf jump; ucontext_t context; } Thread;
typedef struct { u64 start, size; } Range;

static __thread Thread* self;
static __thread jmp_buf scheduler;
static __thread const u64* parameters;
static __thread const Range* ranges;
static __thread u64 launches;
static __thread int threads, programs, range_count;
static void kernel(const u64* given, u64* result);

static void yield(void) { if (!_setjmp(self->jump)) _longjmp(scheduler, 1); }

static void wait_at(Barrier* barrier, int count) {
  const int round = barrier->round;
  if (++barrier->waiting == count) barrier->waiting = 0, ++barrier->round;
  do yield(); while (barrier->round == round);
}

// Returns the rows that the lanes of this warp have posted.
static u64 (*exchange(const u64* values, int count))[8] {
  Warp* warp = &self->program->warps[self->id / 32];
  u64(*posted)[8] = warp->posted[warp->barrier.round & 1];
  memcpy(posted[self->id % 32], values, 8 * count);
  wait_at(&warp->barrier, 32);
  return posted;
}

// One of this lane's two entries of an 8 x 8 matrix in shared memory, whose rows the lanes posted.
static inline u16* entry(u64 (*rows)[8], int matrix, int half, int transposed) {
  const int row = self->id % 32 / 4, column = self->id % 4 * 2 + half;
  return (u16*)rows[8 * matrix + (transposed ? column : row)][0] + (transposed ? row : column);
}

// One of this lane's four entries of a 16 x 8 product. Each lane has posted four registers of the
// left factor and two of the right one. Every addition truncates, the worst that a card may do.
static f32 product_entry(u64 (*all)[8], int i, f32 sum) {
  const int row = self->id % 32 / 4, column = self->id % 4 * 2 + i % 2;
  for (int k = 0; k < 16; ++k) {
    const f32 left = as_f16(all[4 * row + k % 8 / 2][i / 2 + k / 8 * 2] >> k % 2 * 16);
    const f32 right = as_f16(all[4 * column + k % 8 / 2][4 + k / 8] >> k % 2 * 16);
    sum = as_f64(of_f64((f64)sum + left * right) >> 29 << 29);
  }
  return sum;
}

// Every access to global memory must be aligned, and lie within one of the kernel's tensors.
static __attribute__((noinline)) Range range_of(u64 address, int size) {
  for (int i = 0; i < range_count && address % size == 0; ++i)
    if (address - ranges[i].start < ranges[i].size && address + size - ranges[i].start <= ranges[i].size)
      return (Range){ranges[i].start, ranges[i].size - size + 1};
  _longjmp(scheduler, 2);
}
#define GLOBAL(cache, address, bytes) ({                                                      \
  const u64 at = (address);                                                                   \
  if (__builtin_expect(at - cache.start >= cache.size || at % bytes, 0)) cache = range_of(at, bytes); \
  (char*)at; })

// The approximate instructions, with errors of the size that NVIDIA allows.
static inline f64 rcp_f64(f64 x) { return as_f64(of_f64(1 / as_f64(of_f64(x) >> 32 << 32)) >> 32 << 32); }
static inline f32 rcp_f32(f32 x) { return as_f64(of_f64(1.0 / x) >> 29 << 29); }
static inline f32 lg2_f32(f32 x) { return floor(log2(x) * 0x1p23) * 0x1p-23; }

static void begin(void) {
  kernel(parameters, 0);
  self->is_done = 1;
  _longjmp(scheduler, 1);
}

// Runs a few programs at a time, in turns. Returns 1 if one of them strayed outside the tensors.
int launch(const u64* given, int program_count, int thread_count, const Range* tensors, int count) {
  parameters = given, programs = program_count, threads = thread_count;
  ranges = tensors, range_count = count, ++launches;
  Program* running = malloc(kPrograms * sizeof(Program));
  Thread* all = malloc(kPrograms * threads * sizeof(Thread));
  char* stacks = malloc((size_t)kPrograms * threads * kStack);
  volatile int strayed = 0;
  for (volatile int first = 0; first < programs && !strayed; first += kPrograms) {
    const int total = threads * (programs - first < kPrograms ? programs - first : kPrograms);
    for (int t = 0; t < total; ++t) {  // the threads of every other program run in reverse
      Program* program = &running[t / threads];
      if (t % threads == 0) memset(program, 0, sizeof *program - kShared), program->id = first + t / threads;
      all[t] = (Thread){program->id % 2 ? threads - 1 - t % threads : t % threads, -1, program};
      getcontext(&all[t].context);
      all[t].context.uc_stack = (stack_t){.ss_sp = stacks + (size_t)t * kStack, .ss_size = kStack};
      makecontext(&all[t].context, begin, 0);
    }
    for (volatile int left = total, t = 0; left && !strayed; t = t + 1 < total ? t + 1 : 0) {
      if ((self = &all[t])->is_done == 1) continue;
      switch (_setjmp(scheduler)) {
        case 0:
          if (self->is_done == 0) _longjmp(self->jump, 1);
          self->is_done = 0;
          setcontext(&self->context);
        case 1: left -= self->is_done; break;
        default: strayed = 1;
      }
    }
  }
  free(running), free(all), free(stacks);
  return strayed;
}
