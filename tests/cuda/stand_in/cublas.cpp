// cuBLAS's product and inversion, written plainly. Matrices are stored column by column.
//
// It is built once for each `MAJOR` version of CUDA.

#include <complex>
#include <set>

#include "device.h"

namespace {

using Number = std::complex<double>;

enum { NOT_SET_UP = 1, ALLOC_FAILED = 3, BAD_VALUE = 7 };
enum { PLAIN, TRANSPOSED, ADJOINT };

struct Handle {
    Context* context;
    Stream* stream;
};

std::set<Handle*> handles;

bool is_live(Handle* handle) { return handles.count(handle) && handle->context == current_context(); }

struct Matrix {
    Number* values;
    int rows, columns, stride;

    Number& operator()(int i, int j) const { return values[size_t(j) * stride + i]; }
    size_t bytes() const { return (size_t(columns - 1) * stride + rows) * sizeof(Number); }
    bool is_valid() const { return stride >= rows && uintptr_t(values) % 16 == 0 && is_on_device(values, bytes()); }
    bool meets(const Matrix& other) const { return intersect(values, bytes(), other.values, other.bytes()); }

    Number after(int operation, int i, int j) const {
        return operation == PLAIN ? (*this)(i, j) : operation == ADJOINT ? conj((*this)(j, i)) : (*this)(j, i);
    }
};

// Gives the first zero pivot, counting from 1 as the pivots do, or else 0.
int factorise(const Matrix& a, int* pivots) {
    int status = 0;
    for (int k = 0; k < a.rows; k++) {
        int best = k;
        for (int i = k; i < a.rows; i++) best = abs(a(i, k)) > abs(a(best, k)) ? i : best;
        pivots[k] = best + 1;
        for (int j = 0; j < a.rows; j++) std::swap(a(k, j), a(best, j));
        if (a(k, k) == 0.0 && status == 0) status = k + 1;
        for (int i = k + 1; i < a.rows && a(k, k) != 0.0; i++) {
            a(i, k) /= a(k, k);
            for (int j = k + 1; j < a.rows; j++) a(i, j) -= a(i, k) * a(k, j);
        }
    }
    return status;
}

// It leaves the inverse as it was if there is none.
int invert(const Matrix& a, const int* pivots, const Matrix& inverse) {
    for (int k = 0; k < a.rows; k++) {
        if (a(k, k) == 0.0) return k + 1;
    }
    for (int j = 0; j < a.rows; j++) {
        Number* x = &inverse(0, j);
        for (int i = 0; i < a.rows; i++) x[i] = i == j;
        for (int i = 0; i < a.rows; i++) std::swap(x[i], x[pivots[i] - 1]);
        for (int i = 0; i < a.rows; i++) {
            for (int k = 0; k < i; k++) x[i] -= a(i, k) * x[k];
        }
        for (int i = a.rows; i-- > 0; x[i] /= a(i, i)) {
            for (int k = i + 1; k < a.rows; k++) x[i] -= a(i, k) * x[k];
        }
    }
    return 0;
}

}  // namespace

// The default stream would be allowed, but nothing orders it against ours.
#define REQUIRE_READY(handle) REQUIRE(is_live(handle) && is_usable(handle->stream), NOT_SET_UP)

extern "C" {

const char* cublasGetStatusName(int) { return "an error in the stand-in"; }

int cublasCreate_v2(Handle** handle) {
    LOCK;
    REQUIRE(current_context() && MAJOR <= driver_version(), NOT_SET_UP);
    REQUIRE(MAJOR == 12 || current_context()->capability >= 75, NOT_SET_UP);
    if (!may_allocate(0)) return ALLOC_FAILED;
    return counts.objects++, handles.insert(*handle = new Handle{current_context(), nullptr}), SUCCESS;
}

int cublasDestroy_v2(Handle* handle) {
    LOCK;
    REQUIRE_READY(handle);
    counts.objects--, handles.erase(handle);
    delete handle;
    return SUCCESS;
}

int cublasSetStream_v2(Handle* handle, Stream* stream) {
    LOCK;
    REQUIRE(is_live(handle) && is_usable(stream), NOT_SET_UP);
    return handle->stream = stream, SUCCESS;
}

int cublasZgemmStridedBatched(Handle* handle, unsigned on_a, unsigned on_b, int m, int n, int k, const Number* alpha,
                              Number* a_values, int lda, int64_t a_stride, Number* b_values, int ldb, int64_t b_stride,
                              const Number* beta, Number* c_values, int ldc, int64_t c_stride, int count) {
    LOCK;
    REQUIRE_READY(handle);
    REQUIRE(on_a <= ADJOINT && on_b <= ADJOINT && m > 0 && n > 0 && k > 0 && count > 0, BAD_VALUE);
    for (const Number* scalar : {alpha, beta}) REQUIRE(!is_on_device(scalar, 1) && uintptr_t(scalar) % 16 == 0, BAD_VALUE);
    // The products may run in any order, so they must overlap neither one another nor any factor.
    REQUIRE(count == 1 || c_stride >= int64_t(ldc) * n, BAD_VALUE);
    Matrix all_products = {c_values, int((count - 1) * c_stride + int64_t(n - 1) * ldc + m), 1, INT32_MAX};
    counts.products++;
    for (int index = 0; index < count; index++) {
        Matrix a = {a_values + index * a_stride, on_a == PLAIN ? m : k, on_a == PLAIN ? k : m, lda};
        Matrix b = {b_values + index * b_stride, on_b == PLAIN ? k : n, on_b == PLAIN ? n : k, ldb};
        Matrix c = {c_values + index * c_stride, m, n, ldc};
        REQUIRE(a.is_valid() && b.is_valid() && c.is_valid(), BAD_VALUE);
        REQUIRE(!all_products.meets(a) && !all_products.meets(b), BAD_VALUE);
        handle->stream->queue.push_back([=, alpha = *alpha, beta = *beta] {
            for (int j = 0; j < n; j++) {
                for (int i = 0; i < m; i++) c(i, j) = beta == 0.0 ? 0 : beta * c(i, j);
                for (int l = 0; l < k; l++) {
                    Number weight = alpha * b.after(on_b, l, j);
                    for (int i = 0; i < m; i++) c(i, j) += a.after(on_a, i, l) * weight;
                }
            }
        });
    }
    return SUCCESS;
}

int cublasZgetrfBatched(Handle* handle, int n, Number** matrices, int lda, int* pivots, int* status, int count) {
    LOCK;
    REQUIRE_READY(handle);
    REQUIRE(count == 1 && n > 0 && is_on_device(matrices, sizeof *matrices), BAD_VALUE);
    REQUIRE(is_on_device(pivots, n * sizeof(int)) && is_on_device(status, sizeof(int)), BAD_VALUE);
    handle->stream->queue.push_back([=] {
        Matrix a = {*matrices, n, n, lda};
        *status = a.is_valid() ? factorise(a, pivots) : fault(-1, "getrf", "its matrix is not on the device");
    });
    return SUCCESS;
}

int cublasZgetriBatched(Handle* handle, int n, Number** factors, int lda, int* pivots, Number** inverses, int ldc,
                        int* status, int count) {
    LOCK;
    REQUIRE_READY(handle);
    REQUIRE(count == 1 && n > 0 && is_on_device(factors, 8) && is_on_device(inverses, 8), BAD_VALUE);
    REQUIRE(is_on_device(pivots, n * sizeof(int)) && is_on_device(status, sizeof(int)), BAD_VALUE);
    handle->stream->queue.push_back([=] {
        Matrix a = {*factors, n, n, lda}, c = {*inverses, n, n, ldc};
        bool is_valid = a.is_valid() && c.is_valid() && !c.meets(a);
        *status = is_valid ? invert(a, pivots, c) : fault(-1, "getri", "its matrices overlap or are not on the device");
    });
    return SUCCESS;
}
}
