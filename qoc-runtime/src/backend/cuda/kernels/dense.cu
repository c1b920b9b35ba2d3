// The dense method's kernels, apart from the matrix products, which cuBLAS does. The matrices act on only the digits
// that a gate's terms use.

// One of a batch of gates. Each row of a grid takes one gate, and their matrices follow one another.
struct BatchedGate {
    // The matrix to form is `sign` times the sum of these terms, minus i `shift`.
    const Term* generator;
    double sign, shift;
    // The terms whose coefficients are differentiated, and where their cotangents go.
    const Term* terms;
    Complex* outputs;
    Size term_count;
};

static_assert(sizeof(BatchedGate) == 48, "as in `api/kernels/dense.rs`");

// A warp takes neighbouring rows, and a block's warps share out each row's entries.
constexpr unsigned WARPS = THREADS / WARP;

// Each block forms a warp's worth of rows.
KERNEL assemble(Complex* matrices, const BatchedGate* gates, Digits digits, Size size) {
    const BatchedGate& gate = gates[blockIdx.y];
    unsigned index = blockIdx.x * WARP + threadIdx.x % WARP, part = threadIdx.x / WARP, row = row_of(digits, index);
    Complex* entries = matrices + blockIdx.y * size * size + index;
    for (unsigned column = part; column < size && index < size; column += WARPS) {
        entries[column * size] = {0, column == index ? -gate.shift : 0};
    }
    for (const Term* term = gate.generator; term < gate.generator + gate.term_count; term++) {
        Complex weight = gate.sign * term->coefficient;
        auto add = [&](unsigned column, Complex value) {
            add_product(entries[locate(digits, column).index * size], weight, value);
        };
        for (Size k = 0; k < term->summand_count; k++) {
            // Two summands may write to the same entry from different warps.
            __syncthreads();
            if (index < size) for_each_in_row(term->summands[k], row, add, part, WARPS);
        }
    }
}

// Each block adds Tr(operator† matrix) to the cotangent of one term.
KERNEL trace_terms(const Complex* matrices, const BatchedGate* gates, Digits digits, Size size) {
    const BatchedGate& gate = gates[blockIdx.y];
    if (blockIdx.x >= gate.term_count) return;
    Complex sum = {};
    for (unsigned index = threadIdx.x % WARP; index < size; index += WARP) {
        const Complex* entries = matrices + blockIdx.y * size * size + index;
        auto add = [&](unsigned column, Complex value) {
            add_product(sum, conjugate(value), entries[locate(digits, column).index * size]);
        };
        for_each_in_row(gate.terms[blockIdx.x], row_of(digits, index), add, threadIdx.x / WARP, WARPS);
    }
    sum = sum_over_block(sum);
    if (threadIdx.x == 0) gate.outputs[blockIdx.x] = gate.outputs[blockIdx.x] + sum;
}

KERNEL add_identity(Complex* matrices, double weight, Size size) {
    FOR_EACH(index, size) matrices[blockIdx.y * size * size + index * (size + 1)].re += weight;
}

constexpr unsigned MAX_FROM = 4, MAX_TO = 5;

struct CombinationWeights {
    Size from_count, to_count, from[MAX_FROM], to[MAX_TO];
    double weights[MAX_TO][MAX_FROM];
};

static_assert(sizeof(CombinationWeights) == 248, "as in `api/kernels/dense.rs`");

// Sets some numbered matrices to weighted sums of some others, which may be among them.
KERNEL linear_combination(Complex* matrices, Size area, CombinationWeights combination) {
    FOR_EACH(at, area) {
        Complex values[MAX_FROM] = {};
#pragma unroll
        for (unsigned j = 0; j < MAX_FROM; j++) {
            if (j < combination.from_count) values[j] = matrices[combination.from[j] * area + at];
        }
#pragma unroll
        for (unsigned i = 0; i < MAX_TO; i++) {
            Complex sum = {};
#pragma unroll
            for (unsigned j = 0; j < MAX_FROM; j++) sum = sum + combination.weights[i][j] * values[j];
            if (i < combination.to_count) matrices[combination.to[i] * area + at] = sum;
        }
    }
}

// Copies columns to or from fibres: runs of `size` entries that differ only in the gate's digits.
KERNEL regroup(Complex* block, Complex* fibres, Digits digits, Digits others, Size size, Size rows, Size columns,
               Size is_gathering) {
    FOR_EACH_ENTRY(entry, rows, columns) {
        Size start = entry.column * rows, at = start + entry.row;
        Size place = start + locate(others, entry.row).index * size + locate(digits, entry.row).index;
        if (is_gathering) {
            fibres[place] = block[at];
        } else {
            block[at] = fibres[place];
        }
    }
}

// cuBLAS's inversion reads its matrices' addresses from the device.
KERNEL list_addresses(Complex** addresses, Complex* first, Complex* second) {
    FOR_EACH(at, 2) addresses[at] = at == 0 ? first : second;
}

// Raises a flag if the factorisation or the inversion failed, or if an entry is not under the limit. It takes one block.
KERNEL check_inverse(Complex* flag, const Complex* inverse, Size area, const int* failures, double limit) {
    Complex faults = {double(failures[0] != 0 || failures[1] != 0), 0};
    FOR_EACH(at, area) faults.re += !(fabs(inverse[at].re) + fabs(inverse[at].im) < limit);
    faults = sum_over_block(faults);
    if (threadIdx.x == 0) *flag = *flag + faults;
}
