// For tests that replace a function of the C library, and pass calls on to it.
#pragma once

#include <dlfcn.h>

#include <string>

namespace headroom::test {

/// A sanitizer's wrapper comes first. Clang links that into the program itself, where RTLD_NEXT does not look.
template <typename Function>
Function* replaced_function(Function* /*replacement*/, const std::string& name) {
  void* wrapper = dlsym(RTLD_DEFAULT, ("__interceptor_" + name).c_str());
  return reinterpret_cast<Function*>(wrapper != nullptr ? wrapper : dlsym(RTLD_NEXT, name.c_str()));
}

}  // namespace headroom::test
