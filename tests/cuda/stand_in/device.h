// What the stand-in libraries share. They imitate CUDA as strictly as its documentation allows: no work is
// done until its stream is waited for, new memory holds NaN, and freed memory is gone.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <mutex>
#include <vector>

enum Status {
    SUCCESS = 0,
    INVALID_VALUE = 1,
    OUT_OF_MEMORY = 2,
    NOT_INITIALIZED = 3,
    NO_DEVICE = 100,
    INVALID_DEVICE = 101,
    INVALID_IMAGE = 200,
    INVALID_CONTEXT = 201,
    NO_BINARY_FOR_GPU = 209,
    INVALID_HANDLE = 400,
    NOT_FOUND = 500,
    ILLEGAL_ADDRESS = 700,
    LAUNCH_OUT_OF_RESOURCES = 701,
    LAUNCH_FAILED = 719,
};

// As a double it is NaN, and as an address or a count it is far too large.
constexpr char POISON = -1;

// As in `stand_in.rs`.
struct Counts {
    uint64_t allocations, launches, products, copies, waits, uploads, downloads, bytes_up, bytes_down;
    // What is held now: bytes, and buffers, streams and handles. Then the most bytes since the counts were taken.
    uint64_t bytes, objects, peak_bytes;
    // Calls and kernels that broke a rule.
    uint64_t faults;
};

struct Context {
    int capability;
    int retained;
};

struct Stream {
    Context* context;
    std::vector<std::function<void()>> queue;
};

extern Counts counts;
extern std::recursive_mutex mutex;

// Counts and prints a fault, and gives the status.
int fault(int status, const char* call, const char* what);

#define LOCK std::lock_guard<std::recursive_mutex> lock(mutex)
#define REQUIRE(condition, status) \
    if (!(condition)) return fault(status, __func__, #condition)

// The major version of CUDA that the driver supports.
int driver_version();

// Null if this thread has none.
Context* current_context();
// Whether it is live and in the current context.
bool is_usable(const Stream* stream);

// Whether the next allocation of any kind is to succeed.
bool may_allocate(size_t bytes);
// Null if there is no room.
void* allocate(size_t bytes);
bool release(void* start);
// Whether a range is within one buffer of the current context.
bool is_on_device(const void* start, size_t bytes);
bool has_underrun();

inline bool intersect(const void* a, size_t a_bytes, const void* b, size_t b_bytes) {
    return uintptr_t(a) < uintptr_t(b) + b_bytes && uintptr_t(b) < uintptr_t(a) + a_bytes;
}

struct Kernel;
const Kernel* find_kernel(const char* name);
// Runs a queue, and gives how that went.
int drain(Stream& stream);
