cmake_minimum_required(VERSION 3.18)
project(dca_client CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)

# pkg-config, since distributions often ship gRPC without working CMake files.
find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)
pkg_check_modules(GRPC REQUIRED IMPORTED_TARGET grpc++ protobuf)
find_program(PROTOC protoc REQUIRED)
find_program(GRPC_PLUGIN grpc_cpp_plugin REQUIRED)

get_filename_component(CONTRACT_ROOT ../../proto ABSOLUTE)
set(FRAMES ${CONTRACT_ROOT}/dca/v1/scheduler.proto)
set(CELLS ${CONTRACT_ROOT}/dca/v1/cell.proto)
set(STUB_ROOT ${CMAKE_CURRENT_BINARY_DIR}/stubs)
set(STUBS scheduler.pb.cc scheduler.grpc.pb.cc cell.pb.cc)
list(TRANSFORM STUBS PREPEND ${STUB_ROOT}/dca/v1/)
file(MAKE_DIRECTORY ${STUB_ROOT})
add_custom_command(
  OUTPUT ${STUBS}
  COMMAND ${PROTOC} -I${CONTRACT_ROOT} --cpp_out=${STUB_ROOT} --grpc_out=${STUB_ROOT}
          --plugin=protoc-gen-grpc=${GRPC_PLUGIN} ${FRAMES} ${CELLS}
  DEPENDS ${FRAMES} ${CELLS})

add_library(
  dca_client STATIC ${STUBS} src/client.cc src/estimate.cc src/failover.cc src/fallback.cc
  src/grpc_stream.cc src/harq.cc src/local_stream.cc src/replicas.cc src/slot_fallback.cc
  src/tracker.cc src/transport_block.cc src/cell/client.cc src/cell/five_qi.cc src/cell/in_turn.cc
  src/cell/ledger.cc src/cell/pipeline.cc src/cell/rows.cc)
target_include_directories(dca_client PUBLIC include)
target_include_directories(dca_client SYSTEM PUBLIC ${STUB_ROOT})
target_link_libraries(dca_client PUBLIC PkgConfig::GRPC Threads::Threads)
set_target_properties(dca_client PROPERTIES POSITION_INDEPENDENT_CODE ON)

if(CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR)
  add_compile_options(-Wall -Wextra)
  foreach(example cell minimal paced slots)
    add_executable(${example} examples/${example}.cc)
    target_link_libraries(${example} dca_client)
  endforeach()
  foreach(driver cell_calls tracker_events)
    add_executable(${driver} ../../tests/cpp/${driver}.cc)
    target_link_libraries(${driver} dca_client)
  endforeach()
  add_executable(lena_core ../../tests/cpp/lena_core.cc)
  target_link_libraries(lena_core dca_lena_core)
  add_executable(paced_slots ../../benchmarks/paced_slots.cc)
  target_link_libraries(paced_slots dca_client)

  # By library name: Debian's pkg-config files for ns-3 are malformed.
  find_library(NS3_CORE ns3-core)
  if(NS3_CORE)
    add_executable(ns3_cell ns3/main.cc ns3/downlink.cc ns3/fading_link.cc ns3/frame_station.cc
                            ns3/slot_station.cc ns3/three_gpp_fading.cc)
    target_link_libraries(ns3_cell dca_client)
    foreach(module core network internet applications mobility propagation point-to-point
                   virtual-net-device flow-monitor stats antenna spectrum)
      find_library(NS3_LIB_${module} ns3-${module} REQUIRED)
      target_link_libraries(ns3_cell ${NS3_LIB_${module}})
    endforeach()
  else()
    message(STATUS "ns-3 was not found, so ns3_cell is left out")
  endif()
endif()

add_subdirectory(lena)
