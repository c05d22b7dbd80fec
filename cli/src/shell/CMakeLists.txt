set(language_sources arguments.cpp command_splitter.cpp commands.cpp completion.cpp entry.cpp prompt.cpp shell.cpp)
set(command_sources
  client.cpp data_commands.cpp disk_commands.cpp launch.cpp member_commands.cpp region_commands.cpp serve.cpp
  server_commands.cpp server_directory.cpp server_plan.cpp session_commands.cpp table.cpp targets.cpp)

add_library(headroom_shell STATIC ${language_sources} ${command_sources})
headroom_compile_options(headroom_shell)
target_include_directories(headroom_shell SYSTEM PRIVATE "${HEADROOM_EDIT_INCLUDE_DIR}")
find_package(pugixml REQUIRED)  # The shortcuts' header names its types.
target_link_libraries(headroom_shell PRIVATE
  headroom_cli_lib headroom::config headroom::server pugixml::pugixml HeadroomHiredis::hiredis "${HEADROOM_EDIT_LIBRARY}")
