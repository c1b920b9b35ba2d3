// The real kernels' text, as C++. With `IS_WATCHED`, the compiler is asked to report each access to memory too.

#include <cmath>
#include <cstring>
#include <tuple>

#include "threads.h"

#define __global__
#define __device__
#define __forceinline__ inline __attribute__((always_inline))
#define __launch_bounds__(...)
#define __shared__
#define __syncthreads() barrier(__COUNTER__)

static int __clz(unsigned word) { return word ? __builtin_clz(word) : 32; }
static void sincospi(double angle, double* sine, double* cosine) { *sine = sin(M_PI * angle), *cosine = cos(M_PI * angle); }

#include "common.cuh"

// Each copy keeps its kernels to itself.
#undef KERNEL
#define KERNEL static void

#include "action.cu"
#include "circuit.cu"
#include "dense.cu"
#include "grid.cu"
#include "small.cu"
#include "vectors.cu"

namespace {

template <class T>
T copy_of(void* argument, bool& is_valid) {
    T value;
    memcpy(&value, argument, sizeof value);
    if constexpr (std::is_pointer_v<T>) {
        is_valid &= !value || (is_on_device(value, 0) && uintptr_t(value) % alignof(std::remove_pointer_t<T>) == 0);
    }
    return value;
}

template <class... Parameters>
Binder binder_of(void (*kernel)(Parameters...)) {
    return [=](void** arguments) -> std::function<void()> {
        bool is_valid = true;
        std::tuple<Parameters...> values{copy_of<Parameters>(*arguments++, is_valid)...};
        if (!is_valid) return {};
        return [=] { std::apply(kernel, values); };
    };
}

}  // namespace

#ifdef IS_WATCHED
#define KERNELS watched_kernels
#else
#define KERNELS plain_kernels
const int barrier_sites = __COUNTER__;
#endif

#define NAMED(kernel) {#kernel, binder_of(::kernel)}
const std::map<std::string, Binder> KERNELS = {
    NAMED(recur),        NAMED(sample),            NAMED(diagonal),        NAMED(circuit_pass),
    NAMED(assemble),     NAMED(trace_terms),       NAMED(add_identity),    NAMED(linear_combination),
    NAMED(regroup),      NAMED(list_addresses),    NAMED(check_inverse),   NAMED(computed_diagonal),
    NAMED(fourier_pass), NAMED(nonlinear_phase),   NAMED(small_systems),   NAMED(combine),
    NAMED(add_entries),  NAMED(squared_distance),  NAMED(overlap),         NAMED(total),
};
