#pragma once

#include <cstdint>
#include <string>

struct Settings {
  std::string scheduler = "dca", server = "127.0.0.1:50051", traffic = "udp";
  std::uint32_t cells = 1, ues = 16, ue_ports = 2, seed = 1;  // UEs in each cell
  std::uint32_t calls = 0, five_qi = 80;
  double kmh = 3, seconds = 0.4, warm_up_s = 0.2;
  bool srs = true, json = false;
};
