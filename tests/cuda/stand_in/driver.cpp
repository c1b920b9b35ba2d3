// The driver's devices, contexts, modules, streams and copies.

#include <elf.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <map>
#include <set>
#include <string>

#include "device.h"

Counts counts;
std::recursive_mutex mutex;

namespace {

// An A100, an H100, one that is newer than any compiler, one that is too old, and a V100.
Context contexts[] = {{80, 0}, {90, 0}, {990, 0}, {35, 0}, {70, 0}};

bool is_started = false;
thread_local std::vector<Context*> context_stack;
std::set<const Stream*> streams;
std::set<const std::string*> modules;

int setting(const char* name, int otherwise) { return getenv(name) ? atoi(getenv(name)) : otherwise; }
int device_count() { return setting("STAND_IN_DEVICES", 5); }

}  // namespace

int fault(int status, const char* call, const char* what) {
    fprintf(stderr, "stand-in CUDA: %s: %s\n", call, what);
    counts.faults++;
    return status;
}

int driver_version() { return setting("STAND_IN_VERSION", 13000) / 1000; }

Context* current_context() { return context_stack.empty() ? nullptr : context_stack.back(); }
bool is_usable(const Stream* stream) { return streams.count(stream) && stream->context == current_context(); }

#define REQUIRE_DEVICE(device)            \
    REQUIRE(is_started, NOT_INITIALIZED); \
    REQUIRE(0 <= device && device < device_count(), INVALID_DEVICE)

extern "C" {

int cuDriverGetVersion(int* version) { return *version = setting("STAND_IN_VERSION", 13000), SUCCESS; }
int cuGetErrorString(int, const char** text) { return *text = "an error in the stand-in", SUCCESS; }

int cuInit(unsigned flags) {
    LOCK;
    REQUIRE(flags == 0, INVALID_VALUE);
    is_started = device_count() > 0;
    return is_started ? SUCCESS : NO_DEVICE;
}

int cuDeviceGetCount(int* count) {
    LOCK;
    REQUIRE(is_started, NOT_INITIALIZED);
    return *count = device_count(), SUCCESS;
}

int cuDeviceGet(int* device, int ordinal) {
    LOCK;
    REQUIRE_DEVICE(ordinal);
    return *device = ordinal, SUCCESS;
}

int cuDeviceGetAttribute(int* value, int attribute, int device) {
    LOCK;
    const int MAJOR = 75, MINOR = 76;
    REQUIRE_DEVICE(device);
    REQUIRE(attribute == MAJOR || attribute == MINOR, INVALID_VALUE);
    return *value = attribute == MAJOR ? contexts[device].capability / 10 : contexts[device].capability % 10, SUCCESS;
}

// Devices have the same names in every process, as those of one node do.
int cuDeviceGetUuid_v2(char* uuid, int device) {
    LOCK;
    REQUIRE_DEVICE(device);
    return memset(uuid, device, 16), SUCCESS;
}

int cuDevicePrimaryCtxRetain(Context** context, int device) {
    LOCK;
    REQUIRE_DEVICE(device);
    if (!may_allocate(0)) return OUT_OF_MEMORY;
    return contexts[device].retained++, *context = &contexts[device], SUCCESS;
}

int cuDevicePrimaryCtxRelease_v2(int device) {
    LOCK;
    REQUIRE_DEVICE(device);
    REQUIRE(contexts[device].retained-- > 0 && current_context() != &contexts[device], INVALID_CONTEXT);
    return SUCCESS;
}

int cuCtxPushCurrent_v2(Context* context) {
    LOCK;
    REQUIRE(contexts <= context && context < std::end(contexts) && context->retained > 0, INVALID_CONTEXT);
    return context_stack.push_back(context), SUCCESS;
}

int cuCtxPopCurrent_v2(Context** context) {
    LOCK;
    REQUIRE((*context = current_context()), INVALID_CONTEXT);
    return context_stack.pop_back(), SUCCESS;
}

// It takes the real NVRTC's output or the stand-in's, and checks which device that is for.
int cuModuleLoadData(const std::string** module, const char* image) {
    LOCK;
    REQUIRE(current_context(), INVALID_CONTEXT);
    int capability = current_context()->capability, target = 0;
    size_t bytes = strlen(image);
    if (memcmp(image, ELFMAG, SELFMAG) == 0) {
        Elf64_Ehdr header;
        memcpy(&header, image, sizeof header);
        bytes = header.e_shoff + header.e_shnum * header.e_shentsize;
        // Version 8 of the format moved the architecture up a byte.
        target = header.e_flags >> (header.e_ident[EI_ABIVERSION] >= 8 ? 8 : 0) & 0xff;
        REQUIRE(target == capability, NO_BINARY_FOR_GPU);
    } else if (sscanf(image, "cubin for sm_%d", &target) == 1) {
        REQUIRE(target == capability, NO_BINARY_FOR_GPU);
    } else {
        const char* line = strstr(image, ".target sm_");
        REQUIRE(line && sscanf(line, ".target sm_%d", &target) == 1 && target <= capability, INVALID_IMAGE);
    }
    const char* release = strstr(image, "from CUDA ");
    REQUIRE(!release || atoi(release + strlen("from CUDA ")) <= driver_version(), INVALID_IMAGE);
    if (!may_allocate(0)) return OUT_OF_MEMORY;
    return modules.insert(*module = new std::string(image, bytes)), SUCCESS;
}

int cuModuleGetFunction(const Kernel** kernel, const std::string* module, const char* name) {
    LOCK;
    REQUIRE(current_context() && modules.count(module), INVALID_HANDLE);
    REQUIRE(module->find(name) != std::string::npos && (*kernel = find_kernel(name)), NOT_FOUND);
    return SUCCESS;
}

int cuStreamCreate(Stream** stream, unsigned flags) {
    LOCK;
    REQUIRE(current_context(), INVALID_CONTEXT);
    REQUIRE(flags <= 1, INVALID_VALUE);
    if (!may_allocate(0)) return OUT_OF_MEMORY;
    return counts.objects++, streams.insert(*stream = new Stream{current_context(), {}}), SUCCESS;
}

int cuStreamDestroy_v2(Stream* stream) {
    LOCK;
    REQUIRE(is_usable(stream), INVALID_HANDLE);
    drain(*stream);
    counts.objects--, streams.erase(stream);
    delete stream;
    return SUCCESS;
}

int cuStreamSynchronize(Stream* stream) {
    LOCK;
    REQUIRE(is_usable(stream), INVALID_HANDLE);
    return counts.waits++, drain(*stream);
}

int cuMemAlloc_v2(void** start, size_t bytes) {
    LOCK;
    REQUIRE(current_context(), INVALID_CONTEXT);
    REQUIRE(bytes > 0, INVALID_VALUE);
    return may_allocate(bytes) && (*start = allocate(bytes)) ? SUCCESS : OUT_OF_MEMORY;
}

int cuMemFree_v2(void* start) {
    LOCK;
    REQUIRE(release(start), INVALID_VALUE);
    return SUCCESS;
}

static int queue_copy(void* to, const void* from, size_t bytes, Stream* stream, bool to_device, bool from_device) {
    REQUIRE(is_usable(stream), INVALID_HANDLE);
    REQUIRE(to_device ? is_on_device(to, bytes) : !is_on_device(to, 1), INVALID_VALUE);
    REQUIRE(from_device ? is_on_device(from, bytes) : !is_on_device(from, 1), INVALID_VALUE);
    REQUIRE(!intersect(to, bytes, from, bytes), INVALID_VALUE);
    return stream->queue.push_back([=] { memcpy(to, from, bytes); }), SUCCESS;
}

int cuMemcpyHtoDAsync_v2(void* to, const void* from, size_t bytes, Stream* stream) {
    LOCK;
    return counts.uploads++, counts.bytes_up += bytes, queue_copy(to, from, bytes, stream, true, false);
}

int cuMemcpyDtoHAsync_v2(void* to, const void* from, size_t bytes, Stream* stream) {
    LOCK;
    return counts.downloads++, counts.bytes_down += bytes, queue_copy(to, from, bytes, stream, false, true);
}

int cuMemcpyDtoDAsync_v2(void* to, const void* from, size_t bytes, Stream* stream) {
    LOCK;
    return counts.copies++, queue_copy(to, from, bytes, stream, true, true);
}

int cuMemsetD8Async(void* start, unsigned char byte, size_t bytes, Stream* stream) {
    LOCK;
    REQUIRE(is_usable(stream), INVALID_HANDLE);
    REQUIRE(is_on_device(start, bytes), INVALID_VALUE);
    return counts.copies++, stream->queue.push_back([=] { memset(start, byte, bytes); }), SUCCESS;
}

// A context that is left current is a fault too, since it would displace the caller's.
void stand_in_take_counts(Counts* taken) {
    LOCK;
    if (current_context()) fault(INVALID_CONTEXT, __func__, "a context has been left current");
    *taken = counts;
    counts = {0, 0, 0, 0, 0, 0, 0, 0, 0, counts.bytes, counts.objects, counts.bytes, 0};
}
}
