!> An inverse Hessian held as a diagonal and a few BFGS updates of it, each a step s and the change
!> y in the gradient (Nocedal 1980). Variables can be held: the pairs are then cut down to the rest,
!> for which they are still exact if the held ones did not move.
!>
!> With many variables the time goes in reading memory. So the two-loop recursion is run on the
!> inner products s'y (Byrd, Nocedal and Schnabel 1994), in three passes over the pairs. Each does
!> all that it can with a strip while that is in the cache, and skips one that is wholly held.
module thalweg_secant_pairs
    use thalweg_blas, only: dgemv
    use thalweg_kinds, only: dp, eps, is_finite, sp
    use thalweg_outcome, only: solver_outcome
    use thalweg_vectors, only: dot
    implicit none
    private

    ! Ten columns of this length fit the cache, and are too few for the BLAS to start threads.
    integer, parameter :: strip = 768

    type, public :: secant_pairs
        !> Column k of each is the pair in slot k. The owner provides their storage.
        real(dp), pointer, contiguous :: s(:, :) => null(), y(:, :) => null()
        !> The slots in use are order(:count), from the oldest pair to the newest.
        integer, allocatable :: order(:)
        integer :: count = 0
        !> The matrix D that the pairs update is level*diagonal.
        real(dp), allocatable :: diagonal(:)
        real(dp) :: level = 1
        !> 1 for a free variable and 0 for a held one. It is empty if there are no bounds.
        real(sp), allocatable :: free(:)
        integer, allocatable, private :: held_in_strip(:)
        !> cross(i, k) is s'y over the free variables, for slot i's s and a y that is no older.
        real(dp), allocatable, private :: cross(:, :)
        !> For each slot, a bound on the rounding errors of cross(k, k); and scratch.
        real(dp), allocatable, private :: doubt(:), by_s(:), by_y(:), weights(:)
        !> The slot whose column of `cross` is still to be formed, or 0.
        integer, private :: pending = 0
        !> y'Dy and s'inv(D)s for the newest pair, over the free variables.
        real(dp), private :: y_squared = 0, s_squared = 0
    contains
        procedure, non_overridable :: prepare, clear, toggle, add, rescale, refine_diagonal
        procedure, non_overridable :: inner, descend
    end type secant_pairs

contains

    !> `storage` has the shape (n, slots, 2), and must outlive the pairs.
    subroutine prepare(self, storage, bounded, outcome)
        class(secant_pairs), intent(inout) :: self
        real(dp), intent(inout), contiguous, target :: storage(:, :, :)
        logical, intent(in) :: bounded
        class(solver_outcome), intent(inout) :: outcome
        integer :: n, slots, stat

        n = size(storage, 1)
        slots = size(storage, 2)
        self%s => storage(:, :, 1)
        self%y => storage(:, :, 2)
        allocate (self%order(slots), self%diagonal(n), self%free(merge(n, 0, bounded)), &
            self%held_in_strip((n - 1)/strip + 1), self%cross(slots, slots), self%doubt(slots), &
            self%by_s(slots), self%by_y(slots), self%weights(slots), stat=stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        self%free(:) = 1
        self%held_in_strip(:) = 0
        call self%clear()
    end subroutine prepare

    !> Forget the pairs.
    subroutine clear(self)
        class(secant_pairs), intent(inout) :: self
        integer :: k

        self%count = 0
        self%pending = 0
        do k = 1, size(self%order)
            self%order(k) = k
        end do
    end subroutine clear

    !> Hold variable j if it is free, and free it if it is held.
    subroutine toggle(self, j)
        class(secant_pairs), intent(inout) :: self
        integer, intent(in) :: j
        integer :: change, k, used

        change = merge(-1, 1, self%free(j) > 0)
        self%free(j) = 1 - self%free(j)
        self%held_in_strip((j - 1)/strip + 1) = self%held_in_strip((j - 1)/strip + 1) - change
        used = slots_used(self)
        self%by_s(:used) = change*self%s(j, :used)
        do k = 1, used
            self%cross(:used, k) = self%cross(:used, k) + self%y(j, k)*self%by_s(:used)
            self%doubt(k) = self%doubt(k) + sqrt(eps)*abs(self%y(j, k)*self%by_s(k))
        end do
    end subroutine toggle

    !> The pairs lie within this many leading slots, all of which hold finite numbers.
    pure integer function slots_used(self)
        type(secant_pairs), intent(in) :: self
        slots_used = max(0, maxval(self%order(:self%count)))
    end function slots_used

    !> Make a step and its gradients the newest pair. If the slots are full, it replaces the pair in
    !> place `victim` of the order. False, and it is dropped, if it met no positive curvature.
    logical function add(self, step, old_gradient, new_gradient, victim) result(kept)
        class(secant_pairs), intent(inout) :: self
        real(dp), intent(in), contiguous :: step(:), old_gradient(:), new_gradient(:)
        integer, intent(in) :: victim
        real(dp) :: sums(3)
        integer :: i, k

        if (self%count == size(self%order)) then
            k = self%order(victim)
            do i = victim, self%count - 1
                self%order(i) = self%order(i + 1)
            end do
            self%order(self%count) = k
            self%count = self%count - 1
        end if
        k = self%order(self%count + 1)
        call store(self, size(step), step, old_gradient, new_gradient, self%s(:, k), self%y(:, k), &
            sums)
        kept = all(sums > 0 .and. is_finite(sums))
        self%cross(k, :) = 0
        self%cross(:, k) = 0
        self%doubt(k) = 0
        if (.not. kept) then
            self%s(:, k) = 0
            self%y(:, k) = 0
            return
        end if
        self%pending = k
        self%count = self%count + 1
        self%cross(k, k) = sums(1)
        self%y_squared = sums(2)*self%level
        self%s_squared = sums(3)/self%level
    end function add

    !> Fill a slot, and sum s*y, diagonal*y**2 and s**2/diagonal over the free variables.
    subroutine store(self, n, step, old_gradient, new_gradient, s, y, sums)
        type(secant_pairs), intent(in) :: self
        integer, intent(in) :: n
        real(dp), intent(in) :: step(n), old_gradient(n), new_gradient(n)
        real(dp), intent(out) :: s(n), y(n), sums(3)
        real(dp) :: free_s(strip), scaled_y(strip), scaled_s(strip)
        integer :: first, i, j, m

        sums = 0
        do first = 1, n, strip
            m = min(strip, n - first + 1)
            do i = 1, m
                j = first + i - 1
                s(j) = step(j)
                y(j) = new_gradient(j) - old_gradient(j)
                free_s(i) = step(j)
                scaled_y(i) = y(j)*self%diagonal(j)
                scaled_s(i) = step(j)/self%diagonal(j)
            end do
            call mask(self, first, m, free_s)
            call mask(self, first, m, scaled_y)
            sums = sums + [dot(m, free_s, y(first)), dot(m, scaled_y, y(first)), &
                dot(m, free_s, scaled_s)]
        end do
    end subroutine store

    !> Whether any is free of the m variables in the strip that begins at `first`.
    pure logical function any_free(self, first, m)
        type(secant_pairs), intent(in) :: self
        integer, intent(in) :: first, m
        any_free = self%held_in_strip((first - 1)/strip + 1) < m
    end function any_free

    !> Zero the elements of such a strip that belong to held variables.
    pure subroutine mask(self, first, m, part)
        type(secant_pairs), intent(in) :: self
        integer, intent(in) :: first, m
        real(dp), intent(inout) :: part(m)

        if (self%held_in_strip((first - 1)/strip + 1) == 0) return
        part = part*self%free(first:first + m - 1)
    end subroutine mask

    !> Scale D to the curvature that the pair just added found (Shanno and Phua 1978).
    subroutine rescale(self)
        class(secant_pairs), intent(inout) :: self
        self%level = self%level*(self%cross(self%pending, self%pending)/self%y_squared)
    end subroutine rescale

    !> Rescale D, replace its inverse by the diagonal of that matrix's BFGS update by the pair just
    !> added (Gilbert and Lemarechal 1989), and rescale again. So it learns each variable's scale.
    subroutine refine_diagonal(self)
        class(secant_pairs), intent(inout) :: self
        real(dp) :: y_squared
        integer :: k

        k = self%pending
        call refine(self, size(self%diagonal), self%s(:, k), self%y(:, k), y_squared)
        self%level = self%cross(k, k)/y_squared
    end subroutine refine_diagonal

    subroutine refine(self, n, s, y, y_squared)
        type(secant_pairs), intent(inout) :: self
        integer, intent(in) :: n
        real(dp), intent(in) :: s(n), y(n)
        real(dp), intent(out) :: y_squared
        ! No update may cut a curvature to less than this share, which rounding could make zero.
        real(dp), parameter :: least_share = 1.0e-4_dp
        real(dp) :: part(strip), level, by_s, by_y
        integer :: first, last, m

        level = self%level
        by_s = 1/(self%s_squared*level)
        by_y = level/self%y_squared
        y_squared = 0
        do first = 1, n, strip
            m = min(strip, n - first + 1)
            last = first + m - 1
            associate (d => self%diagonal)
                part(:m) = by_y*d(first:last)*y(first:last)**2 - by_s*s(first:last)**2/d(first:last)
                call mask(self, first, m, part)
                d(first:last) = level*d(first:last)/max(least_share, 1 + part(:m))
                part(:m) = d(first:last)*y(first:last)
            end associate
            call mask(self, first, m, part)
            y_squared = y_squared + dot(m, part, y(first))
        end do
    end subroutine refine

    !> u'Dv and u'Du, over the free variables.
    function inner(self, u, v) result(products)
        class(secant_pairs), intent(in) :: self
        real(dp), intent(in), contiguous :: u(:), v(:)
        real(dp) :: products(2), scaled(strip)
        integer :: first, last, m

        products = 0
        do first = 1, size(u), strip
            m = min(strip, size(u) - first + 1)
            last = first + m - 1
            scaled(:m) = self%level*self%diagonal(first:last)*u(first:last)
            call mask(self, first, m, scaled)
            products = products + [dot(m, scaled, v(first:last)), dot(m, scaled, u(first:last))]
        end do
    end function inner

    !> The quasi-Newton step in the free variables, and 0 in the others. A pair whose free part
    !> shows no positive curvature is passed over. This must be called between two calls of add().
    subroutine descend(self, gradient, step)
        class(secant_pairs), intent(inout) :: self
        real(dp), intent(in), contiguous :: gradient(:)
        real(dp), intent(out), contiguous :: step(:)
        integer :: i, k, used

        used = slots_used(self)
        associate (cross => self%cross, by_s => self%by_s(:used), by_y => self%by_y(:used), &
            weights => self%weights(:used))
            call project_gradient(self, size(step), used, self%s, self%y, gradient)
            weights = 0
            do i = self%count, 1, -1
                k = self%order(i)
                if (.not. cross(k, k) > self%doubt(k)) cycle
                weights(k) = (by_s(k) - sum(cross(k, :used)*weights))/cross(k, k)
            end do
            call scale_remainder(self, size(step), used, self%y, gradient, step)
            by_s = 0
            do i = 1, self%count
                k = self%order(i)
                if (.not. cross(k, k) > self%doubt(k)) cycle
                by_s(k) = -weights(k) - (by_y(k) + dot(used, cross(:, k), by_s))/cross(k, k)
            end do
            call add_steps(self, size(step), used, self%s, step)
        end associate
    end subroutine descend

    !> by_s = S'g, and while S is at hand, the pending column of `cross`.
    subroutine project_gradient(self, n, used, s, y, g)
        type(secant_pairs), intent(inout) :: self
        integer, intent(in) :: n, used
        real(dp), intent(in) :: s(n, used), y(n, used), g(n)
        real(dp) :: part(strip)
        integer :: first, m, k

        if (used == 0) return
        k = self%pending
        self%by_s(:) = 0
        self%by_y(:) = 0
        do first = 1, n, strip
            m = min(strip, n - first + 1)
            if (.not. any_free(self, first, m)) cycle
            part(:m) = g(first:first + m - 1)
            call mask(self, first, m, part)
            call dgemv("T", m, used, 1.0_dp, s(first, 1), n, part, 1, 1.0_dp, self%by_s, 1)
            if (k == 0) cycle
            part(:m) = y(first:first + m - 1, k)
            call mask(self, first, m, part)
            call dgemv("T", m, used, 1.0_dp, s(first, 1), n, part, 1, 1.0_dp, self%by_y, 1)
        end do
        if (k > 0) self%cross(:, k) = self%by_y
        self%pending = 0
    end subroutine project_gradient

    !> q = D(Y weights - g), and by_y = Y'q.
    subroutine scale_remainder(self, n, used, y, g, q)
        type(secant_pairs), intent(inout) :: self
        integer, intent(in) :: n, used
        real(dp), intent(in) :: y(n, *), g(n)
        real(dp), intent(out) :: q(n)
        real(dp) :: part(strip)
        integer :: first, last, m

        self%by_y(:) = 0
        do first = 1, n, strip
            m = min(strip, n - first + 1)
            last = first + m - 1
            if (.not. any_free(self, first, m)) then
                q(first:last) = 0
                cycle
            end if
            part(:m) = -g(first:last)
            call dgemv("N", m, used, 1.0_dp, y(first, 1), n, self%weights, 1, 1.0_dp, part, 1)
            q(first:last) = self%level*self%diagonal(first:last)*part(:m)
            call mask(self, first, m, q(first))
            call dgemv("T", m, used, 1.0_dp, y(first, 1), n, q(first), 1, 1.0_dp, self%by_y, 1)
        end do
    end subroutine scale_remainder

    !> q = q + S by_s.
    subroutine add_steps(self, n, used, s, q)
        type(secant_pairs), intent(in) :: self
        integer, intent(in) :: n, used
        real(dp), intent(in) :: s(n, *)
        real(dp), intent(inout) :: q(n)
        integer :: first, m

        do first = 1, n, strip
            m = min(strip, n - first + 1)
            if (.not. any_free(self, first, m)) cycle
            call dgemv("N", m, used, 1.0_dp, s(first, 1), n, self%by_s, 1, 1.0_dp, q(first), 1)
            call mask(self, first, m, q(first))
        end do
    end subroutine add_steps

end module thalweg_secant_pairs
