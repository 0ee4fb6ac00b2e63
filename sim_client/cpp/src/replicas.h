// A list of replicas, and when to try the next.
#pragma once

#include <string>
#include <vector>

#include "stream.h"

namespace dca {

class Replicas {
 public:
  // By commas. It starts at random, so that cells spread out.
  explicit Replicas(const std::string& list);

  const std::string& address() const { return addresses_[place]; }
  std::size_t size() const { return addresses_.size(); }
  void MoveOn() { place = (place + 1) % size(); }
  // Once every replica has failed, tries are spaced by a doubling and capped pause.
  void NoteFailure();

  std::size_t place = 0, failures = 0;  // the second, since the last answer
  Clock::time_point retry_at;

 private:
  std::vector<std::string> addresses_;
};

}  // namespace dca
