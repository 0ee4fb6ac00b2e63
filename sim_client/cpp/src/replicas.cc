#include "replicas.h"

#include <algorithm>
#include <random>
#include <sstream>

namespace dca {
namespace {

using namespace std::chrono_literals;

constexpr Clock::duration kFirstPause = 10ms, kLongestPause = 1s;

std::vector<std::string> Split(const std::string& list) {
  if (list.rfind("ipv4:", 0) == 0 || list.rfind("ipv6:", 0) == 0) return {list};  // gRPC's own
  std::vector<std::string> addresses;
  std::istringstream parts(list);
  for (std::string part; std::getline(parts >> std::ws, part, ',');) {
    if (!part.empty()) addresses.push_back(part);
  }
  return addresses.empty() ? std::vector{list} : addresses;
}

}  // namespace

Replicas::Replicas(const std::string& list) : addresses_(Split(list)) {
  place = std::random_device()() % size();
}

void Replicas::NoteFailure() {
  MoveOn();
  if (++failures <= size()) return;
  const int doublings = std::min<std::size_t>(failures - size() - 1, 20);
  retry_at = Clock::now() + std::min(kFirstPause * (1 << doublings), kLongestPause);
}

}  // namespace dca
