cmake_minimum_required(VERSION 3.18)
project(gpuinv LANGUAGES NONE)

# CUDA kernels are compiled where they run, so they ship as source.
install(DIRECTORY kernels/ DESTINATION gpuinv/backends/kernels FILES_MATCHING PATTERN "*.h" PATTERN "*.cu")

# A missing compiler is not an error: the package then runs on NumPy. A failed compile is one.
include(CheckLanguage)
check_language(CXX)
if(CMAKE_CXX_COMPILER)
  enable_language(CXX)
endif()
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(WARNING "No GCC or Clang: gpuinv is installed without its fast CPU backend.")
  return()
endif()

# One library per instruction set, so that no inline function built for a wider one can be
# linked into a narrower one. Python asks the portable library which of them the CPU can run.
function(add_kernel name)
  add_library(${name} MODULE kernels/cpu.cpp kernels/layers_cpu.cpp kernels/fitting_cpu.cpp)
  target_compile_features(${name} PRIVATE cxx_std_17)
  target_compile_options(${name} PRIVATE -O3 -Wall -Wextra -fno-math-errno ${ARGN})
  set_target_properties(${name} PROPERTIES PREFIX "kernel-" SUFFIX ".so" CXX_VISIBILITY_PRESET hidden)
  install(TARGETS ${name} DESTINATION gpuinv/backends/kernels)
endfunction()

# Without contraction a point gets the same bits on every path through the scan's kernels.
set_source_files_properties(kernels/cpu.cpp PROPERTIES COMPILE_OPTIONS -ffp-contract=off)
set_source_files_properties(kernels/layers_cpu.cpp PROPERTIES COMPILE_OPTIONS -ffp-contract=fast)

add_kernel(portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_kernel(avx2 -mavx2 -mfma -mbmi -mbmi2)
  add_kernel(avx512 -mavx512f -mavx512dq -mfma -mbmi -mbmi2)
endif()
