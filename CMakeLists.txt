cmake_minimum_required(VERSION 3.18)
project(gpuinv LANGUAGES NONE)

# CUDA kernels are compiled where they run, so they ship as source.
install(DIRECTORY kernels/ DESTINATION gpuinv/backends/kernels FILES_MATCHING PATTERN "*.h" PATTERN "*.cu")

# A missing compiler is not an error: the package then runs on NumPy. A failed compile is one.
option(REQUIRE_KERNELS "Fail without a compiler, as a wheel for other machines must" OFF)
include(CheckLanguage)
check_language(CXX)
if(CMAKE_CXX_COMPILER)
  enable_language(CXX)
endif()
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  if(REQUIRE_KERNELS)
    message(FATAL_ERROR "No GCC or Clang: install one to build a wheel.")
  endif()
  message(WARNING "No GCC or Clang: gpuinv is installed without its fast CPU backend.")
  return()
endif()

# One library per instruction set, so that no inline function built for a wider one can be
# linked into a narrower one. Python asks the portable library which of them the CPU can run.
function(add_kernel name)
  add_library(${name} MODULE kernels/cpu.cpp kernels/layers_cpu.cpp kernels/fitting_cpu.cpp kernels/sphere_cpu.cpp)
  target_compile_features(${name} PRIVATE cxx_std_17)
  target_compile_options(${name} PRIVATE -O3 -Wall -Wextra -fno-math-errno ${ARGN})
  set_target_properties(${name} PROPERTIES PREFIX "kernel-" SUFFIX ".so" CXX_VISIBILITY_PRESET hidden)
  install(TARGETS ${name} DESTINATION gpuinv/backends/kernels)
endfunction()

# Without contraction a point gets the same bits on every path through the scan's kernels. Their
# source says what to unroll and inline, so -O3 would only lengthen the build.
set_source_files_properties(kernels/cpu.cpp PROPERTIES COMPILE_OPTIONS "-O2;-ffp-contract=off;-fno-trapping-math")
set_source_files_properties(kernels/layers_cpu.cpp PROPERTIES COMPILE_OPTIONS
  "-O2;-ftree-vectorize;-ffp-contract=fast;-fno-trapping-math")
set_source_files_properties(kernels/sphere_cpu.cpp PROPERTIES COMPILE_OPTIONS "-O2;-ffp-contract=fast")

# The compiler knows the target. CMAKE_SYSTEM_PROCESSOR is the host's, unless a toolchain file
# says otherwise. A universal build for macOS fails this check, and gets the portable library.
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("#ifndef __x86_64__\n#error\n#endif\nint main() {}" TARGET_IS_X86_64)

if(TARGET_IS_X86_64)
  # From Skylake to Cascade Lake, a loop is slow if its branch happens to cross such a boundary.
  include(CheckCXXCompilerFlag)
  check_cxx_compiler_flag(-Wa,-mbranches-within-32B-boundaries ALIGNS_BRANCHES)
  if(ALIGNS_BRANCHES)
    add_compile_options(-Wa,-mbranches-within-32B-boundaries)
  endif()
endif()

add_kernel(portable)
if(TARGET_IS_X86_64)
  add_kernel(avx2 -mavx2 -mfma -mbmi -mbmi2)
  add_kernel(avx512 -mavx512f -mavx512dq -mfma -mbmi -mbmi2)
endif()
