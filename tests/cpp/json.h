// Messages as single words of JSON, for the programs that tests drive line by line.
#pragma once

#include <google/protobuf/util/json_util.h>

#include <istream>

template <typename Message>
Message Parsed(std::istream& words) {
  std::string json;
  words >> json;
  Message message;
  if (!google::protobuf::util::JsonStringToMessage(json, &message).ok()) std::abort();
  return message;
}

inline std::string Json(const google::protobuf::Message& message) {
  std::string json;
  if (!google::protobuf::util::MessageToJsonString(message, &json).ok()) std::abort();
  return json;
}
