!> A sparse quadratic program as the interior-point method sees it: equilibrated (Ruiz 2001), and
!> with the variables x and the row values Ax as one vector v, which has limits.
module thalweg_interior_model
    use thalweg_kinds, only: dp, infinity, int64
    use thalweg_sparse_matrix, only: sparse_matrix
    implicit none
    private

    !> Minimize gradient'x + x'(hessian)x/2 + constant subject to lower <= v <= upper.
    type, public :: interior_model
        integer :: n = 0, m = 0
        !> The Hessian has both triangles. The normals are the rows of A, as columns.
        type(sparse_matrix) :: hessian, normals
        real(dp), allocatable :: gradient(:), lower(:), upper(:)
        real(dp) :: constant = 0
        !> The caller's v is `unit` times this one, and the multipliers are these over `unit`. The
        !> units are powers of two. That of a fixed variable is 0, and it is left free and idle.
        real(dp), allocatable :: unit(:)
        !> The inequalities: sign(k)*(v(at(k)) - limit(k)) >= 0.
        integer, allocatable :: at(:)
        real(dp), allocatable :: sign(:), limit(:)
        !> Whether each element of v is held by an equation.
        logical, allocatable :: equation(:)
    contains
        procedure, non_overridable :: build, restore, distance_to_limits
    end type interior_model

contains

    !> The Hessian is symmetric, and both matrices are tidy. The limits are those of v.
    subroutine build(self, hessian, gradient, normals, lower, upper, stat)
        class(interior_model), intent(out) :: self
        type(sparse_matrix), intent(in) :: hessian, normals
        real(dp), intent(in) :: gradient(:), lower(:), upper(:)
        integer, intent(out) :: stat

        self%n = size(gradient)
        self%m = normals%columns
        call self%hessian%copy_of(hessian, stat)
        if (stat == 0) call self%normals%copy_of(normals, stat)
        if (stat == 0) allocate (self%gradient, source=gradient, stat=stat)
        if (stat == 0) allocate (self%lower, source=lower, stat=stat)
        if (stat == 0) allocate (self%upper, source=upper, stat=stat)
        if (stat == 0) allocate (self%unit(size(lower)), source=1.0_dp, stat=stat)
        if (stat == 0) call remove_idle_parts(self, stat)
        if (stat == 0) call equilibrate(self, stat)
        if (stat == 0) call list_inequalities(self, stat)
    end subroutine build

    !> Put x and the multipliers into the caller's units. A fixed variable comes out as 0.
    pure subroutine restore(self, x, y)
        class(interior_model), intent(in) :: self
        real(dp), intent(inout) :: x(self%n), y(self%n + self%m)

        x = x*self%unit(:self%n)
        y = y/merge(self%unit, infinity, self%unit > 0)
    end subroutine restore

    !> How large some element of v must be.
    pure real(dp) function distance_to_limits(self)
        class(interior_model), intent(in) :: self
        distance_to_limits = max(0.0_dp, maxval(self%lower), -minval(self%upper))
    end function distance_to_limits

    !> Move the terms of fixed variables into the data, and turn a row without limits into 0 = 0.
    subroutine remove_idle_parts(self, stat)
        type(interior_model), intent(inout) :: self
        integer, intent(out) :: stat
        real(dp), allocatable :: fixed(:), product(:)
        integer :: i, n

        n = self%n
        allocate (fixed(n), product(n + self%m), stat=stat)
        if (stat /= 0) return
        fixed(:) = merge(self%lower(:n), 0.0_dp, self%lower(:n) == self%upper(:n))
        call self%hessian%transposed_product(fixed, product)
        call self%normals%transposed_product(fixed, product(n + 1:))
        self%constant = dot_product(fixed, self%gradient + product(:n)/2)
        self%gradient(:) = self%gradient + product(:n)
        do i = 1, n
            if (self%lower(i) /= self%upper(i)) cycle
            self%unit(i) = 0
            self%gradient(i) = 0
            self%lower(i) = -infinity
            self%upper(i) = infinity
        end do
        do i = n + 1, n + self%m
            self%lower(i) = self%lower(i) - product(i)
            self%upper(i) = self%upper(i) - product(i)
            if (self%lower(i) > -infinity .or. self%upper(i) < infinity) cycle
            self%unit(i) = 0
            self%lower(i) = 0
            self%upper(i) = 0
        end do
        if (all(self%unit > 0)) return
        call self%hessian%scale(self%unit(:n), self%unit(:n))
        call self%normals%scale(self%unit(:n), self%unit(n + 1:))
        call self%hessian%tidy(stat)
        if (stat == 0) call self%normals%tidy(stat)
    end subroutine remove_idle_parts

    !> Give every column of [P A'; A 0] a largest element near 1.
    subroutine equilibrate(self, stat)
        type(interior_model), intent(inout) :: self
        integer, intent(out) :: stat
        integer, parameter :: max_passes = 10
        real(dp), allocatable :: factor(:), largest(:)
        real(dp) :: size
        integer :: i, j, k, n, pass

        n = self%n
        allocate (factor(n + self%m), largest(n + self%m), source=1.0_dp, stat=stat)
        if (stat /= 0) return
        do pass = 1, max_passes
            largest(:) = 0
            do j = 1, n
                do k = self%hessian%start(j), self%hessian%start(j + 1) - 1
                    size = abs(self%hessian%value(k))*factor(self%hessian%index(k))
                    largest(j) = max(largest(j), size)
                end do
            end do
            do j = 1, self%m
                do k = self%normals%start(j), self%normals%start(j + 1) - 1
                    i = self%normals%index(k)
                    largest(i) = max(largest(i), abs(self%normals%value(k))*factor(n + j))
                    largest(n + j) = max(largest(n + j), abs(self%normals%value(k))*factor(i))
                end do
            end do
            largest(:) = merge(largest*factor, 1.0_dp, largest > 0)
            factor(:) = factor/sqrt(largest)
            if (maxval(largest) < 2 .and. minval(largest) > 0.5_dp) exit
        end do
        factor(:) = power_of_two(factor)
        call self%hessian%scale(factor(:n), factor(:n))
        call self%normals%scale(factor(:n), factor(n + 1:))
        self%gradient(:) = self%gradient*factor(:n)
        factor(n + 1:) = 1/factor(n + 1:)
        self%unit(:) = self%unit*factor
        self%lower(:) = self%lower/factor
        self%upper(:) = self%upper/factor
    end subroutine equilibrate

    !> The nearest, by clearing the fraction's bits.
    elemental real(dp) function power_of_two(x)
        real(dp), intent(in) :: x
        power_of_two = transfer(shiftl(shiftr(transfer(x*sqrt(2.0_dp), 0_int64), 52), 52), x)
    end function power_of_two

    pure subroutine list_inequalities(self, stat)
        type(interior_model), intent(inout) :: self
        integer, intent(out) :: stat
        integer :: i, k

        k = count(self%lower > -infinity) + count(self%upper < infinity) - &
            2*count(self%lower == self%upper)
        allocate (self%at(k), self%sign(k), self%limit(k), self%equation(size(self%lower)), &
            stat=stat)
        if (stat /= 0) return
        self%equation(:) = self%lower == self%upper
        k = 0
        do i = 1, size(self%lower)
            if (self%equation(i) .or. self%lower(i) == -infinity) cycle
            k = k + 1
            self%at(k) = i
            self%sign(k) = 1
            self%limit(k) = self%lower(i)
        end do
        do i = 1, size(self%upper)
            if (self%equation(i) .or. self%upper(i) == infinity) cycle
            k = k + 1
            self%at(k) = i
            self%sign(k) = -1
            self%limit(k) = self%upper(i)
        end do
    end subroutine list_inequalities

end module thalweg_interior_model
