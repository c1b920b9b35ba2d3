// The device's memory. Each buffer ends against a page that cannot be touched, and has a known pattern before it.

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <map>

#include "device.h"

namespace {

struct Buffer {
    size_t bytes;
    Context* context;
    // The pages that can be touched.
    char* pages;
    size_t pages_bytes;
};

const size_t PAGE = sysconf(_SC_PAGESIZE), WATCHED = 64;

std::map<char*, Buffer> buffers;
uint64_t capacity = 1ull << 32, allocations_before_failure = UINT64_MAX, failures_left = 0;

size_t round_up(size_t bytes, size_t unit) { return (bytes + unit - 1) / unit * unit; }

}  // namespace

bool may_allocate(size_t bytes) {
    if (allocations_before_failure > 0) {
        allocations_before_failure--;
    } else if (failures_left > 0) {
        failures_left--;
        return false;
    }
    return bytes <= capacity - std::min(capacity, counts.bytes);
}

void* allocate(size_t bytes) {
    size_t pages_bytes = round_up(bytes + WATCHED + 16, PAGE);
    void* mapped = mmap(nullptr, pages_bytes + 2 * PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapped == MAP_FAILED) return nullptr;
    char *pages = static_cast<char*>(mapped) + PAGE, *start = pages + pages_bytes - round_up(bytes, 16);
    mprotect(pages, pages_bytes, PROT_READ | PROT_WRITE);
    memset(pages, POISON, pages_bytes);
    buffers[start] = {bytes, current_context(), pages, pages_bytes};
    counts.allocations++, counts.objects++, counts.bytes += bytes;
    counts.peak_bytes = std::max(counts.peak_bytes, counts.bytes);
    return start;
}

bool release(void* start) {
    auto found = buffers.find(static_cast<char*>(start));
    if (found == buffers.end() || found->second.context != current_context()) return false;
    // The addresses stay taken, so that a stale one never finds another buffer.
    const Buffer& buffer = found->second;
    mmap(buffer.pages, buffer.pages_bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0);
    counts.objects--, counts.bytes -= buffer.bytes;
    buffers.erase(found);
    return true;
}

bool is_on_device(const void* start, size_t bytes) {
    char* first = static_cast<char*>(const_cast<void*>(start));
    auto after = buffers.upper_bound(first);
    if (after == buffers.begin()) return false;
    auto& [base, buffer] = *--after;
    return buffer.context == current_context() && bytes <= buffer.bytes && size_t(first - base) <= buffer.bytes - bytes;
}

bool has_underrun() {
    auto is_written = [](char byte) { return byte != POISON; };
    return std::any_of(buffers.begin(), buffers.end(),
                       [&](auto& buffer) { return std::any_of(buffer.first - WATCHED, buffer.first, is_written); });
}

extern "C" {

int cuMemGetInfo_v2(size_t* free, size_t* total) {
    LOCK;
    REQUIRE(current_context(), INVALID_CONTEXT);
    *total = capacity, *free = capacity - std::min(capacity, counts.bytes);
    return SUCCESS;
}

void stand_in_set_capacity(uint64_t bytes) {
    LOCK;
    capacity = bytes;
}

// Lets some allocations through and then fails some. Gives how many of the last lot were never asked for.
uint64_t stand_in_fail_allocations(uint64_t after, uint64_t count) {
    LOCK;
    allocations_before_failure = after;
    std::swap(failures_left, count);
    return count;
}
}
