// What all the kernels share. The files are concatenated with this one first, and include no headers.
//
// Matrices are stored column by column. A row's number is under 2²⁸; an offset takes 64 bits.
//
// Neighbouring threads take neighbouring rows, and no loop divides integers. The tests check both.

typedef unsigned long long Size;

// The threads in a block, and in a warp, which is the group that runs each instruction together. They must match
// `api/kernels/launch.rs` and `api/layout.rs`.
constexpr unsigned THREADS = 256, WARP = 32;

// Asking for only two blocks at a time leaves each thread enough registers that none spills.
#define KERNEL extern "C" __global__ void __launch_bounds__(THREADS, 2)
#define HELPER __device__ __forceinline__

struct alignas(16) Complex {
    double re, im;
};

HELPER Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
HELPER Complex operator*(double a, Complex b) { return {a * b.re, a * b.im}; }
HELPER Complex operator*(Complex a, Complex b) { return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
HELPER Complex conjugate(Complex a) { return {a.re, -a.im}; }
HELPER double squared_size(Complex a) { return a.re * a.re + a.im * a.im; }
HELPER Complex cis(double angle) { return {cos(angle), sin(angle)}; }

// Written so that it compiles to four fused multiply-adds.
HELPER void add_product(Complex& sum, Complex a, Complex b) {
    sum = {sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
}

// Neighbouring threads take neighbouring items, and a grid of any size covers them all.
#define FOR_EACH(item, count) \
    for (Size item = Size(blockIdx.x) * THREADS + threadIdx.x; item < (count); item += Size(gridDim.x) * THREADS)

// The same for the entries of a matrix. It divides only before the loop.
#define FOR_EACH_ENTRY(at, rows, columns) for (Walk at = start_walk(rows); at.column < (columns); advance(at, rows))

struct Walk {
    unsigned row, row_step;
    Size column, column_step;
};

HELPER Walk start_walk(unsigned rows) {
    unsigned first = blockIdx.x * THREADS + threadIdx.x, step = gridDim.x * THREADS;
    return {first % rows, step % rows, first / rows, step / rows};
}

HELPER void advance(Walk& at, unsigned rows) {
    at.row += at.row_step, at.column += at.column_step;
    if (at.row >= rows) at.row -= rows, at.column++;
}

// A block's shared memory. Each launch says how long it is.
extern __shared__ Complex shared[];

// A sum over a block is taken in groups of this many threads, and needs the first `SUM_ROOM` numbers of shared memory.
constexpr unsigned SUM_GROUP = 16, SUM_ROOM = THREADS + SUM_GROUP;

// Adds up a value from each of the block's threads in a fixed order. Only thread 0 gets the sum.
HELPER Complex sum_over_block(Complex own) {
    Complex* group_sums = shared + THREADS;
    shared[threadIdx.x] = own;
    __syncthreads();
    if (threadIdx.x < SUM_GROUP) {
        for (unsigned k = threadIdx.x + SUM_GROUP; k < THREADS; k += SUM_GROUP) own = own + shared[k];
        group_sums[threadIdx.x] = own;
    }
    __syncthreads();
    if (threadIdx.x == 0) {
        for (unsigned k = 1; k < SUM_GROUP; k++) own = own + group_sums[k];
    }
    return own;
}

// Writes this block's partial sum, for the kernel `total` to add up.
HELPER void leave_partial(Complex* partials, Complex own) {
    own = sum_over_block(own);
    if (threadIdx.x == 0) partials[Size(blockIdx.y) * gridDim.x + blockIdx.x] = own;
}

// A number with its rounded reciprocal, which turns a division into a product and a shift. See Granlund and Montgomery,
// "Division by invariant integers using multiplication", PLDI (1994).
struct Divisor {
    unsigned value, reciprocal;
};

// The number must be under 2²⁸.
HELPER unsigned quotient(unsigned number, Divisor by) {
    return unsigned(Size(number) * by.reciprocal >> (60 - __clz(by.value - 1)));
}

HELPER unsigned modulo(unsigned number, Divisor by) { return number - quotient(number, by) * by.value; }

// A row's number has one digit for each tensor factor. `Digits` picks some of them, which together make an index into a
// smaller space. The fastest-varying digit is first.
constexpr unsigned MAX_DIGITS = 14;

struct Digits {
    Size count;
    Divisor strides[MAX_DIGITS], sizes[MAX_DIGITS];
};

// Unrolled, so that digits which are a kernel's argument need no copy on the stack.
#define FOR_DIGITS(k, digits) _Pragma("unroll") for (unsigned k = 0; k < MAX_DIGITS && k < (digits).count; k++)

// A row's index in the smaller space, and the row that has zeros for those digits.
struct Place {
    unsigned index, base;
};

HELPER Place locate(const Digits& digits, unsigned row) {
    Place place = {0, row};
    unsigned weight = 1;
    FOR_DIGITS(k, digits) {
        unsigned digit = modulo(quotient(row, digits.strides[k]), digits.sizes[k]);
        place = {place.index + digit * weight, place.base - digit * digits.strides[k].value};
        weight *= digits.sizes[k].value;
    }
    return place;
}

// The row that has this index in the smaller space, and zeros for the other digits.
HELPER unsigned row_of(const Digits& digits, unsigned index) {
    unsigned row = 0;
    FOR_DIGITS(k, digits) {
        row += modulo(index, digits.sizes[k]) * digits.strides[k].value;
        index = quotient(index, digits.sizes[k]);
    }
    return row;
}

// A matrix on some digits, times the identity on the others.
//
// It is stored in sliced ELLPACK format. The rows are in slices of `height`, which is a warp unless there are fewer. A
// slice holds the first entry of each row, then the second, and so on. Short rows end in `PADDING`.
struct Summand {
    Digits digits;
    Size height;
    const Size* slice_starts;
    // For each entry, its column in the full space minus the `base` of its row's `Place`.
    const unsigned* offsets;
    const Complex* values;
};

constexpr unsigned PADDING = 0xffffffff;

// A coefficient times a sum of `Summand`s.
struct Term {
    Complex coefficient;
    const Summand* summands;
    Size summand_count;
};

static_assert(sizeof(Digits) == 232 && sizeof(Summand) == 264 && sizeof(Term) == 32, "as in `api/layout.rs`");

// Visits the column and value of each of a summand's entries in a row, or of one of some parts of them.
template <class Visit>
HELPER void for_each_in_row(const Summand& summand, unsigned row, Visit visit, unsigned part = 0, unsigned parts = 1) {
    Place place = locate(summand.digits, row);
    const Size* slice = summand.slice_starts + place.index / WARP;
    Size height = summand.height, end = slice[1];
    for (Size at = slice[0] + part * height + place.index % WARP; at < end; at += parts * height) {
        unsigned offset = summand.offsets[at];
        if (offset == PADDING) break;
        visit(place.base + offset, summand.values[at]);
    }
}

template <class Visit>
HELPER void for_each_in_row(const Term& term, unsigned row, Visit visit, unsigned part = 0, unsigned parts = 1) {
    for (Size k = 0; k < term.summand_count; k++) for_each_in_row(term.summands[k], row, visit, part, parts);
}

// The index in a block of columns of a matrix's entry. It is `places[entry] - first_place`, or just `entry` if the
// matrix is dense and so has no places.
HELPER Size place_of(const Size* places, Size first_place, Size entry) {
    return places ? places[entry] - first_place : entry;
}
