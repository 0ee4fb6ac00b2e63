add_library(dca_lena_core STATIC core/cell.cc core/logical_channels.cc core/srs.cc)
target_include_directories(dca_lena_core PUBLIC .)
target_link_libraries(dca_lena_core PUBLIC dca_client)
set_target_properties(dca_lena_core PROPERTIES POSITION_INDEPENDENT_CODE ON)

# Debian's ns-3 has no nr, and its package file stops CMake, so only one that has nr is loaded.
find_path(NS3_WITH_NR include/ns3/nr-module.h PATHS ${CMAKE_PREFIX_PATH} ENV CMAKE_PREFIX_PATH /usr/local /usr
          NO_DEFAULT_PATH)
if(NOT NS3_WITH_NR)
  message(STATUS "No ns-3 with nr is in CMAKE_PREFIX_PATH, so the 5G-LENA bridge is left out")
  return()
endif()
find_package(ns3 CONFIG REQUIRED PATHS ${NS3_WITH_NR} NO_DEFAULT_PATH)

add_library(dca_lena STATIC bridge.cc nr_mac_scheduler_dca.cc radio.cc)
target_include_directories(dca_lena PUBLIC include)
target_compile_features(dca_lena PUBLIC cxx_std_20)
target_link_libraries(dca_lena PUBLIC ns3::nr PRIVATE dca_lena_core)

if(CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR)
  add_executable(lena_cell example/air.cc example/main.cc example/network.cc example/traffic.cc)
  target_link_libraries(lena_cell dca_lena)
  set_target_properties(lena_cell PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
endif()
