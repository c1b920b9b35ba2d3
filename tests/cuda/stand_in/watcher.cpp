// Follows each access that a watched kernel makes to the device's memory and to shared memory.
//
// The compiler's thread sanitiser calls these functions in place of its own library's. Two threads race if they use the
// same address, at least one of them writes, and no barrier lies between them. That is found in whichever order they run.

#include <set>
#include <unordered_map>
#include <utility>

#include "threads.h"

namespace {

// A GPU moves memory in lines of this many bytes. Races are looked for in words.
constexpr uintptr_t LINE = 128, WORD = 8, WARP = 32;

// No thread has this number, so an access that has it conflicts with every thread's.
constexpr unsigned SEVERAL = -1;

struct Access {
    // Blocks and phases are numbered from 1, and no number comes twice.
    uint64_t block, phase;
    unsigned thread;
};

struct History {
    Access write, read;
};

// The lines that a kernel's warps have asked for, and the fewest that could have held the same bytes.
struct Traffic {
    uint64_t lines, fewest_lines;
};

std::map<std::string, Traffic> traffic;
Traffic* current;
size_t shared_limit;
uint64_t block, phase;
std::unordered_map<uintptr_t, History> of_device, of_shared;

// A warp makes a request when its threads come to the same instruction for the same time in a phase.
using Instruction = std::pair<const void*, unsigned>;
std::map<Instruction, unsigned> times_by_thread;
std::map<std::pair<Instruction, unsigned>, std::set<uintptr_t>> requests;

bool conflicts(const Access& earlier) {
    return earlier.block != 0 && (earlier.block != block || (earlier.phase == phase && earlier.thread != threadIdx.x));
}

void note(History& history, bool is_write) {
    if (conflicts(history.write) || (is_write && conflicts(history.read))) fail(LAUNCH_FAILED, "two threads race");
    if (is_write) {
        history.write = {block, phase, threadIdx.x};
    } else if (history.read.block == 0 || history.read.block == block) {
        history.read = {block, phase, conflicts(history.read) ? SEVERAL : threadIdx.x};
    }
}

void access(const void* start, size_t bytes, bool is_write, const void* instruction) {
    if (!current) return;
    uintptr_t address = uintptr_t(start), offset = address - uintptr_t(shared_memory);
    bool is_shared = offset < MAX_SHARED_BYTES;
    if (is_shared && offset + bytes > shared_limit) fail(ILLEGAL_ADDRESS, "it went outside its shared memory");
    if (!is_shared && !is_on_device(start, bytes)) return;
    for (uintptr_t word = address / WORD; word * WORD < address + bytes; word++) {
        note((is_shared ? of_shared : of_device)[word], is_write);
    }
    if (!is_shared) {
        unsigned time = times_by_thread[{instruction, threadIdx.x}]++;
        // A GPU reads both parts of a complex number at once.
        requests[{{instruction, threadIdx.x / WARP}, time}].insert(address / 16);
    }
}

void count_requests() {
    for (auto& [_, numbers] : requests) {
        std::set<uintptr_t> lines;
        // Lines are counted from the first number, since the stand-in's buffers do not start on one.
        for (uintptr_t number : numbers) lines.insert((number - *numbers.begin()) * 16 / LINE);
        current->lines += lines.size(), current->fewest_lines += (numbers.size() * 16 + LINE - 1) / LINE;
    }
    requests.clear(), times_by_thread.clear();
}

}  // namespace

void watch_launch(const std::string& kernel, size_t shared_bytes) {
    current = &traffic[kernel], shared_limit = shared_bytes;
    of_device.clear();
}

void watch_block() {
    if (current) block++, of_shared.clear();
}

void watch_phase() {
    if (current) phase++, count_requests();
}

void watch_end() {
    if (current) count_requests();
    current = nullptr;
}

#define HOOK(name, parameters, bytes, is_write) \
    void __tsan_##name parameters { access(start, bytes, is_write, __builtin_return_address(0)); }
#define HOOKS(bytes)                                          \
    HOOK(read##bytes, (void* start), bytes, false)            \
    HOOK(write##bytes, (void* start), bytes, true)            \
    HOOK(unaligned_read##bytes, (void* start), bytes, false)  \
    HOOK(unaligned_write##bytes, (void* start), bytes, true)

extern "C" {

HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16)
HOOK(read_range, (void* start, size_t bytes), bytes, false)
HOOK(write_range, (void* start, size_t bytes), bytes, true)

void __tsan_init() {}
void __tsan_func_entry(void*) {}
void __tsan_func_exit() {}
void __tsan_vptr_update(void*, void*) {}

// Clang calls these in place of the C library's.
void* __tsan_memset(void* to, int byte, size_t bytes) {
    return access(to, bytes, true, __builtin_return_address(0)), __builtin_memset(to, byte, bytes);
}

void* __tsan_memmove(void* to, const void* from, size_t bytes) {
    const char* instruction = static_cast<const char*>(__builtin_return_address(0));
    access(from, bytes, false, instruction), access(to, bytes, true, instruction + 1);
    return __builtin_memmove(to, from, bytes);
}

void* __tsan_memcpy(void*, const void*, size_t) __attribute__((alias("__tsan_memmove")));

// The lines that a kernel has asked for since the last call, over the fewest that would do. It is NaN if it has not run.
double stand_in_take_line_ratio(const char* kernel) {
    LOCK;
    Traffic taken = std::exchange(traffic[kernel], {});
    return double(taken.lines) / taken.fewest_lines;
}
}
