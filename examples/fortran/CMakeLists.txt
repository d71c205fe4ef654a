cmake_minimum_required(VERSION 3.18)
project(example Fortran)

# Give cmake -DCMAKE_PREFIX_PATH=PREFIX, unless the library is installed in a usual place.
find_package(thalweg 0.1 REQUIRED)

add_executable(constraints constraints.f90)
target_link_libraries(constraints thalweg::thalweg)

add_executable(constraints_static constraints.f90)
target_link_libraries(constraints_static thalweg::static)
set_target_properties(constraints_static PROPERTIES Fortran_MODULE_DIRECTORY static)
