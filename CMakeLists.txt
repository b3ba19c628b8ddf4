cmake_minimum_required(VERSION 3.21)
project(pgcore LANGUAGES C)

option(PGCORE_WERROR "Treat warnings in csrc/ as errors" OFF)
option(PGCORE_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_EXTENSIONS OFF)
set(CMAKE_C_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module NumPy)
file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS csrc/*.c)
file(GLOB binding_sources CONFIGURE_DEPENDS python/*)
include_directories(csrc src/pgcore/include)

if(PGCORE_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -O1 -g1)
  add_link_options(-fsanitize=address,undefined)
else()
  # Small problems spend their time in calls between files.
  include(CheckIPOSupported)
  check_ipo_supported(RESULT link_time_optimisation)
endif()

# The whole core is built once per instruction set, as an extension module of its own, so that
# no call in a solve is dispatched. src/pgcore/_backend.py imports the right one.
function(add_core name)
  add_library(${name}_objects OBJECT ${core_sources})
  target_compile_options(${name}_objects PRIVATE ${ARGN})
  if(NOT MSVC)
    target_compile_options(${name}_objects PRIVATE
      -fno-math-errno -ffp-contract=off
      -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wno-sign-conversion
      $<$<BOOL:${PGCORE_WERROR}>:-Werror>)
  endif()

  add_custom_command(
    OUTPUT ${name}.c
    COMMAND Python::Interpreter -m cython --module-name pgcore.${name}
            -I ${PROJECT_SOURCE_DIR}/python ${PROJECT_SOURCE_DIR}/python/_core.pyx -o ${name}.c
    DEPENDS ${binding_sources}
    VERBATIM)
  python_add_library(${name} MODULE WITH_SOABI ${CMAKE_CURRENT_BINARY_DIR}/${name}.c)
  target_link_libraries(${name} PRIVATE ${name}_objects Python::NumPy $<$<PLATFORM_ID:Linux>:m>)
  target_compile_definitions(${name} PRIVATE NPY_NO_DEPRECATED_API=NPY_1_7_API_VERSION)
  if(link_time_optimisation)
    set_target_properties(${name}_objects ${name} PROPERTIES INTERPROCEDURAL_OPTIMIZATION ON)
  endif()
  install(TARGETS ${name} DESTINATION pgcore)
endfunction()

add_core(_core)

include(CheckCSourceCompiles)
check_c_source_compiles("
  #if !defined(__x86_64__) && !defined(_M_X64)
  #error
  #endif
  int main(void) { return 0; }" target_is_x86_64)
if(target_is_x86_64 AND MSVC)
  add_core(_core_avx2 -DPG_AVX2 /arch:AVX2)
elseif(target_is_x86_64)
  add_core(_core_avx2 -DPG_AVX2 -mavx2 -mfma)
endif()
