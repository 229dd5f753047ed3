! Makes the calls that standard input describes, with arrays of just the sizes that the manuals ask for.
program calls
   implicit none
   character(80) :: line
   integer :: status, n, m, me, mode

   do
      read (*, '(a)', iostat=status) line
      if (status /= 0) exit
      if (line == 'ql') then
         read *, n, m, me, mode
         call call_ql()
      else if (line == 'qpopt') then
         read *, n, m
         call call_qpopt()
      else
         call qpprm(line)
      end if
   end do
contains
   subroutine call_ql()
      double precision, allocatable :: c(:, :), d(:), a(:, :), b(:), xl(:), xu(:), x(:), u(:)
      double precision :: war(1)
      integer :: iwar(1), ifail

      allocate (c(n, n), d(n), a(m, n), b(m), xl(n), xu(n), x(n), u(m + 2*n), source=0d0)
      read *, c, d, a, b, xl, xu
      call ql(m, me, max(m, 1), n, n, m + 2*n, c, d, a, b, xl, xu, x, u, 1d-12, mode, 6, ifail, 1, war, 1, iwar, 1)
      print *, 'outcome', ifail, x, u
   end subroutine

   subroutine call_qpopt()
      double precision, allocatable :: h(:, :), cvec(:), a(:, :), bl(:), bu(:), x(:), ax(:), clamda(:), w(:)
      double precision :: obj
      integer :: istate(n + m), iw(2*n + 3), inform, iter
      external :: qphess

      allocate (h(n, n), cvec(n), a(m, n), bl(n + m), bu(n + m), x(n), ax(m), clamda(n + m), w(999), source=0d0)
      read *, h, cvec, a, bl, bu, x, istate
      obj = 0
      call qpopt(n, m, max(m, 1), n, a, bl, bu, cvec, h, qphess, istate, x, inform, iter, obj, ax, clamda, &
                 iw, size(iw), w, size(w))
      print *, 'outcome', inform, obj, x, ax, clamda, istate
   end subroutine
end program
