// One pass of a fused circuit over some states. `backend/circuit` explains the method.
//
// A block of threads takes one tile at a time. Each thread keeps a few of its rows in registers, and reads the others
// from shared memory.

// This must match `TILE_ROWS` in `api/kernels/circuit.rs`.
constexpr unsigned ROWS_EACH = 4, TILE_ROWS = ROWS_EACH * THREADS;

// A small matrix in ELLPACK format: the first entry of each of its `size` rows, then the second, up to `width`.
struct CircuitBlock {
    // They are digits of a row of the tile. For a diagonal matrix they are digits of a row of the states.
    Digits digits;
    unsigned is_diagonal, size, width;
    // Going back, so many more matrices with the same pattern follow its values. Each gives the cotangent of a term.
    unsigned term_count;
    unsigned first_value;
    // The indices are each entry's offset from the `base` of its row's `Place`, and then each term's output.
    unsigned first_index;
};

static_assert(sizeof(CircuitBlock) == 256, "as in `api/kernels/circuit.rs`");

#define FOR_OWN_ROWS(k, tile_rows) \
    _Pragma("unroll") for (unsigned k = 0; k < ROWS_EACH; k++) if (threadIdx.x + k * THREADS < (tile_rows))

// Without costates, it applies the blocks. With them, the blocks must hold adjoints, and are applied to both. Each output
// then has `partials_each` partial sums, and each block of threads adds to its own.
KERNEL circuit_pass(Complex* states, Complex* costates, Digits active, Digits others, Size tile_rows, Size tile_count,
                    const CircuitBlock* blocks, Size block_count, const Complex* values, const unsigned* indices,
                    Complex* partials, Size partials_each) {
    Complex *state_tile = shared + SUM_ROOM, *costate_tile = state_tile + TILE_ROWS;
    for (unsigned tile = blockIdx.x; tile < tile_count; tile += gridDim.x) {
        unsigned first_row = row_of(others, tile), rows[ROWS_EACH] = {};
        Complex psi[ROWS_EACH] = {}, lambda[ROWS_EACH] = {};
        FOR_OWN_ROWS(k, tile_rows) {
            rows[k] = first_row + row_of(active, threadIdx.x + k * THREADS);
            psi[k] = states[rows[k]];
            if (costates) lambda[k] = costates[rows[k]];
        }
        for (const CircuitBlock* block = blocks; block < blocks + block_count; block++) {
            bool is_diagonal = block->is_diagonal;
            unsigned size = block->size, area = size * block->width;
            const Complex* matrix = values + block->first_value;
            const unsigned* offsets = indices + block->first_index;
            Place places[ROWS_EACH] = {};
            FOR_OWN_ROWS(k, tile_rows) places[k] = locate(block->digits, is_diagonal ? rows[k] : threadIdx.x + k * THREADS);
            if (!is_diagonal) {
                // The first barrier waits for those that are still reading the tile.
                __syncthreads();
                FOR_OWN_ROWS(k, tile_rows) {
                    state_tile[threadIdx.x + k * THREADS] = psi[k];
                    if (costates) costate_tile[threadIdx.x + k * THREADS] = lambda[k];
                }
                __syncthreads();
            }
            auto product = [&](const Complex* entries, Place place, const Complex* whole_tile, Complex own) {
                if (is_diagonal) return entries[place.index] * own;
                Complex sum = {};
                for (unsigned at = place.index; at < area; at += size) {
                    add_product(sum, entries[at], whole_tile[place.base + offsets[at]]);
                }
                return sum;
            };
            for (unsigned term = 0; term < block->term_count; term++) {
                Complex sum = {};
                FOR_OWN_ROWS(k, tile_rows) {
                    add_product(sum, conjugate(product(matrix + (term + 1) * area, places[k], state_tile, psi[k])), lambda[k]);
                }
                sum = sum_over_block(sum);
                Complex* partial = partials + offsets[area + term] * partials_each + blockIdx.x;
                if (threadIdx.x == 0) *partial = *partial + sum;
            }
            FOR_OWN_ROWS(k, tile_rows) {
                psi[k] = product(matrix, places[k], state_tile, psi[k]);
                if (costates) lambda[k] = product(matrix, places[k], costate_tile, lambda[k]);
            }
        }
        FOR_OWN_ROWS(k, tile_rows) {
            states[rows[k]] = psi[k];
            if (costates) costates[rows[k]] = lambda[k];
        }
    }
}
