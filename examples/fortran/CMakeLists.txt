cmake_minimum_required(VERSION 3.16)
project(example Fortran)

find_package(PkgConfig REQUIRED)
pkg_check_modules(THALWEG REQUIRED IMPORTED_TARGET thalweg)

add_executable(constraints constraints.f90)
target_link_libraries(constraints PkgConfig::THALWEG)
