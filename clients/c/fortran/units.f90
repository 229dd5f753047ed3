! Only Fortran can reach the caller's units.

integer(c_int) function warmqp_write_unit(unit, text, length) result(status) bind(c)
   use, intrinsic :: iso_c_binding
   implicit none
   integer(c_int), value :: unit, length
   character(kind=c_char), intent(in) :: text(length)

   write (unit, '(*(a))', iostat=status) text
   if (status == 0) flush (unit, iostat=status)
end function

integer(c_int) function warmqp_read_unit(unit, text, length) result(status) bind(c)
   use, intrinsic :: iso_c_binding
   implicit none
   integer(c_int), value :: unit, length
   character(kind=c_char), intent(out) :: text(length)

   read (unit, '(*(a))', iostat=status) text
end function
