// What the kernels, the scheduler of their threads and the watcher of their memory share.
#pragma once

#include <map>
#include <string>

#include "device.h"

struct Index {
    unsigned x, y;
};

extern Index threadIdx, blockIdx, blockDim, gridDim;

// A block may have this much shared memory without asking the driver for more.
constexpr size_t MAX_SHARED_BYTES = 48 << 10;

// The kernels know the same bytes as `shared`.
alignas(16) extern char shared_memory[MAX_SHARED_BYTES] asm("shared");

// `site` numbers the barriers in the order in which the kernels' text has them.
void barrier(int site);

// Ends the running kernel with a fault.
[[noreturn]] void fail(int status, const char* what);

// Copies a launch's arguments, and gives one thread's work. That is empty if a pointer is wrong.
using Binder = std::function<std::function<void()>(void**)>;

// The kernels are compiled twice. The second copy reports every access to memory.
extern const std::map<std::string, Binder> plain_kernels, watched_kernels;
extern const int barrier_sites;

// The watcher is told when each of these begins. A phase lasts from one of a block's barriers to the next.
void watch_launch(const std::string& kernel, size_t shared_bytes);
void watch_block();
void watch_phase();
void watch_end();
