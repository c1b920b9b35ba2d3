// Takes NVRTC's place where that is not installed. Its output is the source under a line that names the target.
//
// It is built once for each `MAJOR` version of CUDA.

#include <dlfcn.h>

#include <algorithm>
#include <cstdio>
#include <cstring>
#include <string>

namespace {

enum { SUCCESS = 0, INVALID_OPTION = 5, NO_BUILTINS = 7 };

const int ARCHITECTURES[] = {MAJOR == 12 ? 70 : 75, 80, 86, 89, 90, 100, 120};

struct Program {
    std::string source, cubin, ptx;
};

}  // namespace

extern "C" {

int nvrtcVersion(int* major, int* minor) { return *major = MAJOR, *minor = 1, SUCCESS; }
const char* nvrtcGetErrorString(int) { return "an error in the stand-in"; }
int nvrtcGetNumSupportedArchs(int* count) { return *count = std::size(ARCHITECTURES), SUCCESS; }
int nvrtcGetSupportedArchs(int* known) { return memcpy(known, ARCHITECTURES, sizeof ARCHITECTURES), SUCCESS; }

int nvrtcCreateProgram(Program** program, const char* source, const char*, int, const char**, const char**) {
    return *program = new Program{source, "", ""}, SUCCESS;
}

int nvrtcDestroyProgram(Program** program) { return delete *program, *program = nullptr, SUCCESS; }

int nvrtcCompileProgram(Program* program, int count, const char** options) {
    // The real one opens this by name too.
    if (!dlopen(("libnvrtc-builtins.so." + std::to_string(MAJOR) + ".1").c_str(), RTLD_LAZY)) return NO_BUILTINS;
    for (int k = 0, target = 0; k < count; k++) {
        bool is_real = sscanf(options[k], "--gpu-architecture=sm_%d", &target) == 1;
        if (is_real || sscanf(options[k], "--gpu-architecture=compute_%d", &target) == 1) {
            if (!std::count(ARCHITECTURES, std::end(ARCHITECTURES), target)) return INVALID_OPTION;
            std::string rest = "sm_" + std::to_string(target) + " from CUDA " + std::to_string(MAJOR) + "\n";
            rest += program->source + '\0';
            program->ptx = ".target " + rest, program->cubin = is_real ? "cubin for " + rest : "";
        } else if (strcmp(options[k], "--std=c++17") != 0) {
            return INVALID_OPTION;
        }
    }
    return SUCCESS;
}

int nvrtcGetCUBINSize(Program* program, size_t* bytes) { return *bytes = program->cubin.size(), SUCCESS; }
int nvrtcGetCUBIN(Program* program, char* to) { return program->cubin.copy(to, std::string::npos), SUCCESS; }
int nvrtcGetPTXSize(Program* program, size_t* bytes) { return *bytes = program->ptx.size(), SUCCESS; }
int nvrtcGetPTX(Program* program, char* to) { return program->ptx.copy(to, std::string::npos), SUCCESS; }
int nvrtcGetProgramLogSize(Program*, size_t* bytes) { return *bytes = 1, SUCCESS; }
int nvrtcGetProgramLog(Program*, char* to) { return *to = 0, SUCCESS; }
}
