// Takes small systems through a whole batch of steps in one launch.
//
// Each block follows one member's list of instructions. Its threads form a square, with one for each entry of a matrix.
// The matrices stay in registers and shared memory.

// As in `api/kernels/small.rs`.
enum InstructionKind : unsigned {
    CLEAR,
    COPY,
    ADD_ENTRIES,
    OVERLAP,
    SQUARED_DISTANCE,
    ADD_PRODUCT,
    EXPECTATION,
    MULTIPLY,
    EXPONENTIAL,
    PULL_BACK,
    UNDO,
};

// A coefficient times a dense matrix.
struct DenseTerm {
    Complex coefficient;
    const Complex* entries;
    Size unused;
};

struct Instruction {
    InstructionKind kind;
    unsigned rows, columns;
    // The number of terms, or else of the numbers that it works on.
    unsigned count;
    // What is changed, and what else is read. A backward pass has the costates and the states here, and may change both.
    Complex *target, *source;
    // The places of a sparse source, as `place_of` takes them.
    const Size* places;
    Size first_place;
    Complex* outputs;
    Size first_term;
    // A weight for the source. For an exponential, the generator is within `weight.re` of i `weight.im`.
    Complex weight;
};

static_assert(sizeof(DenseTerm) == 32 && sizeof(Instruction) == 80, "as in `api/kernels/small.rs`");

// A generator is halved until its norm is under this. The series then needs at most 15 terms.
constexpr double MAX_SCALED_NORM = 0.5, ROUND_OFF = 1e-16;

// A thread's place in the square, whose side may be longer than an instruction's matrices.
//
// Shared memory holds six matrices: a generator, a direction to differentiate along, and two pairs that `share` uses in
// turn.
struct Square {
    unsigned side, row, column, turn;

    HELPER Complex* matrix(unsigned slot) const { return shared + slot * blockDim.x; }
    HELPER Complex* generator() const { return matrix(0); }
    HELPER Complex* direction() const { return matrix(1); }

    // Makes a matrix of the threads' numbers, and another after it. They last until the call after the next.
    HELPER const Complex* share(Complex first, Complex second = {}) {
        turn ^= 1;
        Complex* pair = matrix(2 + 2 * turn);
        pair[threadIdx.x] = first, pair[blockDim.x + threadIdx.x] = second;
        __syncthreads();
        return pair;
    }

    // This thread's row of a matrix in shared memory, times a column.
    HELPER Complex row_times(const Complex* left, const Complex* right, unsigned rows) const {
        Complex sum = {};
        for (unsigned k = 0; k < rows; k++) add_product(sum, left[row + k * side], right[k]);
        return sum;
    }

    // This thread's entry of the product of two matrices in shared memory.
    HELPER Complex product(const Complex* left, const Complex* right, unsigned rows) const {
        return row_times(left, right + column * side, rows);
    }

    // Only the threads of the first row get their columns' sums.
    HELPER Complex sum_over_column(Complex own) {
        const Complex* all = share(own);
        for (unsigned k = 1; k < side && row == 0; k++) own = own + all[threadIdx.x + k];
        return own;
    }

    HELPER void add_total(Complex* output, Complex own) {
        const Complex* sums = share(sum_over_column(own));
        for (unsigned k = 0; k < side && threadIdx.x == 0; k++) *output = *output + sums[k * side];
    }
};

// This thread's entry of the sum of an instruction's terms.
HELPER Complex sum_of_terms(const Square& square, const Instruction& task, const DenseTerm* terms) {
    Complex sum = {};
    if (square.row >= task.rows || square.column >= task.rows) return sum;
    for (unsigned k = 0; k < task.count; k++) {
        add_product(sum, terms[k].coefficient, terms[k].entries[square.row + square.column * task.rows]);
    }
    return sum;
}

// Visits the index and the value of this thread's entries of a matrix times some columns. It may overwrite the columns.
template <class Visit>
HELPER void for_each_product(const Square& square, const Instruction& task, const Complex* matrix, const Complex* x,
                             Visit visit) {
    for (unsigned first = 0; first < task.columns; first += square.side) {
        unsigned start = (first + square.column) * task.rows;
        bool is_inside = square.row < task.rows && first + square.column < task.columns;
        Complex value = is_inside ? square.row_times(matrix, x + start, task.rows) : Complex{};
        __syncthreads();
        if (is_inside) visit(start + square.row, value);
    }
}

HELPER void multiply_in_place(const Square& square, const Instruction& task, const Complex* matrix, Complex* x) {
    for_each_product(square, task, matrix, x, [&](unsigned at, Complex value) { x[at] = value; });
}

// One entry of an exponential, and the same entry of its Fréchet derivative.
struct ExponentialEntry {
    Complex value, derivative;
};

// The Taylor polynomial by Horner's rule, with scaling and squaring. It leaves out the phase exp(i `weight.im`).
//
// Going back, it is the adjoint's exponential, and is differentiated along the matrix whose entry is `direction`.
template <bool IS_BACKWARD>
HELPER ExponentialEntry exponentiate(Square& square, const Instruction& task, const DenseTerm* terms, Complex direction) {
    double norm = task.weight.re, scale = 1;
    unsigned squarings = 0, degree = 0, rows = task.rows;
    for (; norm > MAX_SCALED_NORM; squarings++) norm *= 0.5, scale *= 0.5;
    double factorial = 1;
    for (double power = 1; power > ROUND_OFF * factorial; power *= norm) factorial *= ++degree;

    double identity = square.row == square.column;
    Complex entry = scale * (sum_of_terms(square, task, terms) + Complex{0, -identity * task.weight.im});
    Complex *a = square.generator(), *e = square.direction();
    a[IS_BACKWARD ? square.column + square.row * square.side : threadIdx.x] = IS_BACKWARD ? conjugate(entry) : entry;
    e[threadIdx.x] = scale * direction;

    // The polynomial is multiplied by the factorial of its degree, which makes its coefficients exact.
    Complex value = {identity, 0}, derivative = {};
    for (double coefficient = 1; degree > 0; degree--) {
        const Complex *t = square.share(value, derivative), *d = t + blockDim.x;
        coefficient *= degree;
        value = square.product(a, t, rows) + Complex{identity * coefficient, 0};
        if (IS_BACKWARD) derivative = square.product(e, t, rows) + square.product(a, d, rows);
    }
    value = {value.re / factorial, value.im / factorial}, derivative = (1 / factorial) * derivative;
    for (; squarings > 0; squarings--) {
        const Complex *t = square.share(value, derivative), *d = t + blockDim.x;
        value = square.product(t, t, rows);
        if (IS_BACKWARD) derivative = square.product(d, t, rows) + square.product(t, d, rows);
    }
    return {value, derivative};
}

// With the costates λ after the gate exp(A) and the states ψ before it, the cotangent of A is the Fréchet derivative at
// A† along λ ψ†. If the states are still after the gate, the derivative along λ ψ† is multiplied by exp(A).
HELPER void pull_back(Square& square, const Instruction& task, const DenseTerm* terms) {
    unsigned rows = task.rows, side = square.side;
    Complex *costates = task.target, *states = task.source, outer_product = {};
    for (unsigned k = 0; k < task.columns && square.row < rows && square.column < rows; k++) {
        add_product(outer_product, costates[square.row + k * rows], conjugate(states[square.column + k * rows]));
    }
    ExponentialEntry entry = exponentiate<true>(square, task, terms, outer_product);
    Complex phase = cis(-task.weight.im), own = phase * entry.derivative;
    const Complex *adjoint = square.share(phase * entry.value, own), *derivative = adjoint + blockDim.x;
    if (task.kind == UNDO) {
        own = {};
        for (unsigned k = 0; k < rows; k++) {
            add_product(own, derivative[square.row + k * side], conjugate(adjoint[square.column + k * side]));
        }
        multiply_in_place(square, task, adjoint, states);
    }
    // The generator is no longer needed, and the barriers of the next product cover this write.
    Complex* cotangent = square.generator();
    cotangent[threadIdx.x] = own;
    multiply_in_place(square, task, adjoint, costates);

    // Each column of threads takes one term at a time.
    for (unsigned first = 0; first < task.count; first += side) {
        unsigned term = first + square.column;
        Complex sum = {};
        for (unsigned k = 0; k < rows && square.row < rows && term < task.count; k++) {
            add_product(sum, conjugate(terms[term].entries[square.row + k * rows]), cotangent[square.row + k * side]);
        }
        sum = square.sum_over_column(sum);
        if (square.row == 0 && term < task.count) task.outputs[term] = task.outputs[term] + sum;
    }
}

#define FOR_OWN(at, count) for (unsigned at = threadIdx.x; at < (count); at += blockDim.x)

HELPER void perform(Square& square, const Instruction& task, const DenseTerm* terms) {
    Complex *target = task.target, *source = task.source, sum = {};
    auto place = [&](unsigned entry) { return place_of(task.places, task.first_place, entry); };
    auto matrix = [&] { return square.share(sum_of_terms(square, task, terms)); };
    switch (task.kind) {
    case CLEAR:
        FOR_OWN(at, task.count) target[at] = {};
        return;
    case COPY:
        FOR_OWN(at, task.count) target[at] = source[at];
        return;
    case ADD_ENTRIES:
        FOR_OWN(entry, task.count) add_product(target[place(entry)], task.weight, source[entry]);
        return;
    case OVERLAP:
        FOR_OWN(entry, task.count) add_product(sum, conjugate(source[entry]), target[place(entry)]);
        return square.add_total(task.outputs, sum);
    case SQUARED_DISTANCE:
        FOR_OWN(at, task.count) sum.re += squared_size(target[at] + -1.0 * source[at]);
        return square.add_total(task.outputs, sum);
    case ADD_PRODUCT:
        return for_each_product(square, task, matrix(), source,
                                [&](unsigned at, Complex value) { target[at] = target[at] + value; });
    case EXPECTATION:
        for_each_product(square, task, matrix(), source,
                         [&](unsigned at, Complex value) { add_product(sum, conjugate(source[at]), value); });
        return square.add_total(task.outputs, sum);
    case MULTIPLY:
        return multiply_in_place(square, task, matrix(), target);
    case EXPONENTIAL: {
        Complex entry = exponentiate<false>(square, task, terms, {}).value;
        return multiply_in_place(square, task, square.share(cis(task.weight.im) * entry), target);
    }
    case PULL_BACK:
    case UNDO:
        return pull_back(square, task, terms);
    }
}

// Block k follows the instructions from `starts[k]` to `starts[k + 1]`. It has side² threads.
KERNEL small_systems(const Instruction* instructions, const Size* starts, const DenseTerm* terms, Size side) {
    Square square = {unsigned(side), threadIdx.x % unsigned(side), threadIdx.x / unsigned(side), 0};
    for (Size k = starts[blockIdx.x]; k < starts[blockIdx.x + 1]; k++) {
        perform(square, instructions[k], terms + instructions[k].first_term);
        __syncthreads();
    }
}
