// Runs a kernel's blocks, and the threads of each, in a seeded and shuffled order.
//
// A thread runs on a fibre until it ends or comes to a barrier. So a thread that reads what another writes, with no barrier
// between the two, often comes too early or too late. A block's shared memory starts as NaN.

#include <setjmp.h>
#include <signal.h>
#include <ucontext.h>

#include <algorithm>
#include <cstring>
#include <numeric>
#include <utility>

#include "threads.h"

Index threadIdx, blockIdx, blockDim, gridDim;
alignas(16) char shared_memory[MAX_SHARED_BYTES];

struct Kernel {
    std::string name;
    Binder plain, watched;
};

namespace {

// The kernels are compiled for no more threads than this.
constexpr unsigned MAX_THREADS = 256;

constexpr int ENDED = -1;

struct Fibre {
    jmp_buf resume;
    bool is_made;
    // The barrier that it waits at.
    int site;
    alignas(16) char stack[1 << 16];
};

Fibre fibres[MAX_THREADS], *running;
jmp_buf scheduler;
sigjmp_buf on_failure;
const std::function<void()>* work;

uint64_t launches_before_failure = UINT64_MAX, random_state;
bool is_watching;
int removed_barrier = -1;

// By Fisher and Yates, with the multiplier of Knuth's MMIX.
void shuffle(std::vector<unsigned>& order) {
    for (size_t left = order.size(); left > 1; left--) {
        random_state = random_state * 6364136223846793005 + 1;
        std::swap(order[left - 1], order[(random_state >> 32) * left >> 32]);
    }
}

std::vector<unsigned> shuffled(size_t count) {
    std::vector<unsigned> order(count);
    std::iota(order.begin(), order.end(), 0);
    return shuffle(order), order;
}

// Unlike `swapcontext`, this makes no system call.
void yield(int site) {
    running->site = site;
    if (!_setjmp(running->resume)) _longjmp(scheduler, 1);
}

void fibre_main() {
    for (;;) (*work)(), yield(ENDED);
}

// Runs a thread until it ends or waits at a barrier, and gives that barrier.
int resume(unsigned thread) {
    threadIdx.x = thread, running = &fibres[thread];
    if (!_setjmp(scheduler)) {
        if (std::exchange(running->is_made, true)) _longjmp(running->resume, 1);
        static ucontext_t start;
        getcontext(&start);
        start.uc_stack = {running->stack, 0, sizeof running->stack};
        makecontext(&start, fibre_main, 0);
        setcontext(&start);
    }
    return std::exchange(running, nullptr)->site;
}

void run_block(std::vector<unsigned>& threads) {
    for (bool is_first_phase = true;; is_first_phase = false) {
        shuffle(threads);
        watch_phase();
        int site = resume(threads[0]);
        for (size_t k = 1; k < threads.size(); k++) {
            if (is_first_phase && site == ENDED) {
                // With no barriers, the other threads need no fibres.
                threadIdx.x = threads[k], (*work)();
            } else if (resume(threads[k]) != site) {
                fail(LAUNCH_FAILED, "only some threads reached a barrier");
            }
        }
        if (site == ENDED) return;
    }
}

void run_grid(const std::function<void()>& thread, Index grid, unsigned block_size, size_t shared_bytes) {
    // They are static because a failure jumps out of this function.
    static std::vector<unsigned> blocks, threads;
    if (launches_before_failure-- == 0) siglongjmp(on_failure, LAUNCH_FAILED);
    work = &thread, gridDim = grid, blockDim = {block_size, 1};
    blocks = shuffled(size_t(grid.x) * grid.y), threads = shuffled(block_size);
    for (unsigned block : blocks) {
        blockIdx = {block % grid.x, block / grid.x};
        memset(shared_memory, POISON, shared_bytes);
        watch_block();
        run_block(threads);
    }
    watch_end();
}

}  // namespace

void fail(int status, const char* what) { siglongjmp(on_failure, fault(status, "a kernel", what)); }

void barrier(int site) {
    if (site == removed_barrier) return;
    if (!running) fail(LAUNCH_FAILED, "only some threads reached a barrier");
    yield(site);
}

const Kernel* find_kernel(const char* name) {
    return plain_kernels.count(name) ? new Kernel{name, plain_kernels.at(name), watched_kernels.at(name)} : nullptr;
}

int drain(Stream& stream) {
    static struct sigaction ours, theirs;
    ours.sa_handler = [](int) { fail(ILLEGAL_ADDRESS, "it went outside its buffers"); };
    sigaction(SIGSEGV, &ours, &theirs);
    int status = sigsetjmp(on_failure, 1);
    if (status == SUCCESS) {
        for (auto& task : stream.queue) task();
        if (!stream.queue.empty() && has_underrun()) fail(ILLEGAL_ADDRESS, "it wrote before a buffer");
    } else {
        running = nullptr;
        for (Fibre& fibre : fibres) fibre.is_made = false;
        watch_end();
    }
    sigaction(SIGSEGV, &theirs, nullptr);
    stream.queue.clear();
    return status;
}

extern "C" {

int cuLaunchKernel(const Kernel* kernel, unsigned grid_x, unsigned grid_y, unsigned grid_z, unsigned block_x,
                   unsigned block_y, unsigned block_z, unsigned shared_bytes, Stream* stream, void** arguments,
                   void** extra) {
    LOCK;
    REQUIRE(is_usable(stream), INVALID_HANDLE);
    REQUIRE(0 < grid_x && grid_x <= 0x7fffffff && 0 < grid_y && grid_y <= 65535 && grid_z == 1, INVALID_VALUE);
    REQUIRE(0 < block_x && block_x <= MAX_THREADS && block_y == 1 && block_z == 1, LAUNCH_OUT_OF_RESOURCES);
    REQUIRE(shared_bytes <= MAX_SHARED_BYTES && arguments && !extra, INVALID_VALUE);
    std::function<void()> thread = (is_watching ? kernel->watched : kernel->plain)(arguments);
    if (!thread) return fault(INVALID_VALUE, __func__, "a pointer is misaligned or is not on this device");
    counts.launches++;
    stream->queue.push_back([=, is_watched = is_watching] {
        if (is_watched) watch_launch(kernel->name, shared_bytes);
        run_grid(thread, {grid_x, grid_y}, block_x, shared_bytes);
    });
    return SUCCESS;
}

// As a GPU might if it fell off the bus.
void stand_in_fail_launch(uint64_t after) {
    LOCK;
    launches_before_failure = after;
}

void stand_in_seed(uint64_t seed) {
    LOCK;
    random_state = seed;
}

void stand_in_watch(bool watches) {
    LOCK;
    is_watching = watches;
}

// Runs the kernels as if their text lacked one barrier, or none if there is no such site. Gives the number of sites.
int stand_in_remove_barrier(int site) {
    LOCK;
    return removed_barrier = site, barrier_sites;
}
}
